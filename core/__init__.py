"""Records, errors and small array helpers that every other folder builds on."""
