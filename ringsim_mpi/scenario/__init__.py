"""This package reads a whole scenario from its files and overrides, and checks that its settings go together."""
