"""This folder reads particle tables, as people and their programs save them."""
