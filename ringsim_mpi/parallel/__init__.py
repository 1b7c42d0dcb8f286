"""This layer holds ranks and threads. Nothing else in the package knows about MPI."""
