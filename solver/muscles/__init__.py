"""Muscle paths, contraction dynamics, static optimisation and joint contact loads."""
