"""The fit to the plates, the estimate without them, and balancing: all that changes a motion."""
