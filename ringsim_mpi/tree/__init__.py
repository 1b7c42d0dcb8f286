"""Each root box has a k-d tree, under a top tree over the root boxes."""
