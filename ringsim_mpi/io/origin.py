"""Particles remember the run that they were taken from."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import FIELDS, Particles

_ODD_NUMBERS = np.random.default_rng(0).integers(0, 2**63, (len(FIELDS), 2, 3), np.uint64) * np.uint64(2) + np.uint64(1)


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


class _Fingerprints(NamedTuple):
    """Two numbers for each particle tell later whether it has been changed."""

    ids: Ints
    of_all_fields: Ints
    velocity_y: Floats


class _Label(NamedTuple):
    header: Header
    fingerprints: _Fingerprints
    history: History


def _fingerprints(particles: Particles) -> _Fingerprints:
    hashes = np.zeros(len(particles), np.uint64)
    for name, array in particles.arrays().items():
        lines = np.atleast_2d(array.T if array.itemsize == 8 else array.astype(np.uint64)).view(np.uint64)
        first, second = _ODD_NUMBERS[FIELDS.index(name), :, : len(lines)]
        mixed = lines * first[:, None]
        hashes += second @ (mixed ^ mixed >> np.uint64(32))
    return _Fingerprints(particles.id.copy(), hashes, particles.velocity[:, 1].copy())


def label(particles: Particles, header: Header, history: History) -> Particles:
    """Make the particles remember their run, and how they are now."""
    particles._label = _Label(header, _fingerprints(particles), history)
    return particles


def count_edits(particles: Particles) -> tuple[int, int, int]:
    """Count the particles that were labelled, those of them that have another v_y now, and those that differ at all."""
    then, now = particles._label.fingerprints, _fingerprints(particles)
    if not np.array_equal(then.ids, now.ids):
        _, earlier, rows = np.intersect1d(then.ids, now.ids, return_indices=True)
        then, now = _Fingerprints(*(part[earlier] for part in then)), _Fingerprints(*(part[rows] for part in now))
    changed = np.count_nonzero(now.of_all_fields != then.of_all_fields) + len(particles) - len(now.ids)
    return len(now.ids), int(np.count_nonzero(now.velocity_y != then.velocity_y)), int(changed)


def by_majority(known: int, faster: int, changed: int) -> tuple[bool, bool]:
    """Turn the counts of edits into those of an `Origin`."""
    return 2 * faster > known, 2 * changed > known


def origin_in(header: Header) -> Origin:
    """A header tells of the edits that a script had made since the run's last step."""
    return Origin(header, *header.state.get("edits", ()))


def origin_of(particles: Particles) -> Origin | None:
    """Return where the particles came from, or None if a script or a table made them."""
    if particles._label is None:
        return None
    header, fingerprints, _ = particles._label
    earlier = origin_in(header)
    has_new_velocities, is_edited = by_majority(*count_edits(particles))
    is_edited |= earlier.is_edited or len(particles) != len(fingerprints.ids)
    return Origin(header, has_new_velocities or earlier.has_new_velocities, is_edited)


def contact_history_of(particles: Particles) -> dict[str, Floats]:
    """Return the contacts' history that the particles remember, row for row."""
    if particles._label is None:
        return {}
    ids, blocks = particles._label.history
    _, rows, earlier = np.intersect1d(particles.id, ids, return_indices=True)
    found = {name: np.zeros((len(particles), 3)) for name in blocks}
    for name, block in blocks.items():
        found[name][rows] = block[earlier]
    return found
