"""Particles remember the run that they were taken from."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.particles import Particles

_SAMPLE = 64


class Origin(NamedTuple):
    """An origin names the run that left a state, and tells what a script has changed in that state since."""

    header: Header
    has_new_velocities: bool = False
    """Most particles have another v_y, so the script may have put them into another flow itself."""
    is_edited: bool = False
    """The script has picked some of the particles, or has changed most of them in any way."""


class _Label(NamedTuple):
    header: Header
    rows: int
    sample: Particles | None


def label(particles: Particles, header: Header, is_copy: bool = True) -> Particles:
    """Make the particles remember their run. A copy also keeps a few rows, by which edits can be told later."""
    rows = np.arange(0, len(particles), len(particles) // _SAMPLE + 1)
    sample = Particles(**{name: array[rows] for name, array in particles.arrays().items()}) if is_copy else None
    particles._label = _Label(header, len(particles), sample)
    return particles


def origin_of(particles: Particles) -> Origin | None:
    """Return where the particles came from, or None if a script or a table made them."""
    if particles._label is None:
        return None
    header, count, sample = particles._label
    if sample is None:
        return Origin(header, is_edited=len(particles) != count)
    _, rows, sampled = np.intersect1d(particles.id, sample.id, return_indices=True)
    now, then = particles[rows], sample[sampled]
    has_new_velocity = now.velocity[:, 1] != then.velocity[:, 1]
    differs = (now.position != then.position).any(axis=1) | (now.mass != then.mass) | (now.radius != then.radius)
    is_edited = len(particles) != count or 2 * np.sum(differs | has_new_velocity) > len(rows)
    return Origin(header, bool(2 * has_new_velocity.sum() > len(rows)), bool(is_edited))
