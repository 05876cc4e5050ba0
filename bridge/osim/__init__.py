"""OpenSim model files (.osim)."""
