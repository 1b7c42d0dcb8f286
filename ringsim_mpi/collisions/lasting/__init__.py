"""Lasting contacts between hard spheres are constraints, and so carry weight (Moreau 1988; Jean 1999)."""
