"""A run in a directory: cadence of output, progress, checkpoints and signals."""
