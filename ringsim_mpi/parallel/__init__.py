"""Ranks and threads. Nothing else in the package knows about MPI."""
