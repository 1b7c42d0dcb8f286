"""Soft spheres: damped springs, integrated on ticks that are an even share of gravity's step."""
