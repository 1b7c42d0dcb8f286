"""Files: snapshots, and the run directory."""
