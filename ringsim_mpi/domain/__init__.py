"""Which rank owns which root box, and getting every particle to its owner."""
