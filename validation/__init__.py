"""Comparison with OpenSim and with force plates."""
