"""From the records of files to the arrays of a model and back: names, units and frames."""
