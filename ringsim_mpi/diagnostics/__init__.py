"""Diagnostics measure a run. Each has the same bits on any number of ranks and threads."""
