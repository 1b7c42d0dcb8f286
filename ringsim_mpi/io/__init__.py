"""This folder reads and writes snapshots, tables and the run directory."""
