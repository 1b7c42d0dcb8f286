"""This folder draws figures. All of it but `view` brings in matplotlib, so the package imports those late."""
