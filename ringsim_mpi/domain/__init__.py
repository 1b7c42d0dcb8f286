"""The domain decomposition decides which rank owns which root box, and gets every particle to its owner."""
