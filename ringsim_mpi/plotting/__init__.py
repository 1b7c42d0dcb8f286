"""Figures. Importing this folder brings in matplotlib, so the rest of the package imports it late."""
