"""One k-d tree a root box, under a top tree over the root boxes."""
