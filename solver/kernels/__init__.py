"""The parts of the solver that numba compiles."""
