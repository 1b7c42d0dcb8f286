"""Soft spheres are damped springs, integrated on substeps that evenly divide gravity's step."""
