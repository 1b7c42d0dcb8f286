"""Measurements. Each has the same bits on any number of ranks and threads."""
