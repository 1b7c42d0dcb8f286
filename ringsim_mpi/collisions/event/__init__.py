"""Exact hard spheres: collisions happen at their own times, in order, within each drift."""
