"""Running a whole laboratory: finding the work, doing each trial apart, and the index."""
