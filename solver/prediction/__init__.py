"""Predicting a gait by optimising the Fourier series of a walker."""
