"""This folder draws figures. Importing it brings in matplotlib, so the rest of the package imports it late."""
