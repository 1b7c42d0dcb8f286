"""This folder runs a simulation in a directory, and sees to its output, progress, checkpoints and signals."""
