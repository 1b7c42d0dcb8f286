"""Particles remember the run that they were taken from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles

_SAMPLE = 64


class Origin(NamedTuple):
    """An origin names the run that left a state, and tells what a script has changed in that state since."""

    header: Header
    has_new_velocities: bool = False
    """Most particles have another v_y, so the script may have put them into another flow itself."""
    is_edited: bool = False
    """The script has picked some of the particles, or has changed most of them in any way."""


class History(NamedTuple):
    """The contacts' history is in blocks of shape (n, 3), whose rows are those of these ids."""

    ids: Ints
    blocks: Mapping[str, Floats]


class _Label(NamedTuple):
    header: Header
    rows: int
    sample: Particles
    history: History


def sample_of(particles: Particles) -> Particles:
    """Copy a few rows, by which edits can be told later."""
    rows = np.arange(0, len(particles), len(particles) // _SAMPLE + 1)
    return Particles(
        **{name: getattr(particles, name)[rows] for name in ("position", "velocity", "mass", "radius", "id")}
    )


def label(particles: Particles, header: Header, history: History, sample: Particles | None = None) -> Particles:
    """Make the particles remember their run, and how a `sample` of them was before any edit, or how they are now."""
    particles._label = _Label(header, len(particles), sample_of(particles) if sample is None else sample, history)
    return particles


def edits_since(sample: Particles, particles: Particles, comm: Comm) -> tuple[bool, bool]:
    """Tell whether most of a sample have another v_y on whatever rank they are now, and whether most differ at all."""
    _, rows, sampled = np.intersect1d(particles.id, sample.id, return_indices=True)
    now, then = particles[rows], sample[sampled]
    has_new_velocity = now.velocity[:, 1] != then.velocity[:, 1]
    differs = (now.position != then.position).any(axis=1) | (now.mass != then.mass) | (now.radius != then.radius)
    found, faster, changed = comm.sum(np.array([len(rows), has_new_velocity.sum(), (differs | has_new_velocity).sum()]))
    return bool(2 * faster > found), bool(2 * changed > found)


def origin_in(header: Header) -> Origin:
    """A header tells of the edits that a script had made since the run's last step."""
    return Origin(header, *header.state.get("edits", ()))


def origin_of(particles: Particles) -> Origin | None:
    """Return where the particles came from, or None if a script or a table made them."""
    if particles._label is None:
        return None
    header, count, sample, _ = particles._label
    earlier, (has_new_velocities, is_edited) = origin_in(header), edits_since(sample, particles, Comm())
    is_edited |= earlier.is_edited or len(particles) != count
    return Origin(header, has_new_velocities or earlier.has_new_velocities, is_edited)


def history_of(particles: Particles) -> dict[str, Floats]:
    """Return the contacts' history that the particles remember, row for row."""
    if particles._label is None:
        return {}
    ids, blocks = particles._label.history
    _, rows, earlier = np.intersect1d(particles.id, ids, return_indices=True)
    found = {name: np.zeros((len(particles), 3)) for name in blocks}
    for name, block in blocks.items():
        found[name][rows] = block[earlier]
    return found
