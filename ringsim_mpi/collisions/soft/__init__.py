"""Soft spheres: damped springs, integrated on ticks that are a power-of-two fraction of gravity's step."""
