"""A saved state is read in pieces, so that one of any size can be binned."""

import math
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ringsim_mpi.domain.lattice import across_box
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import origin_of
from ringsim_mpi.io.snapshot_reader import Snapshot, SnapshotFile
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.scenario.schema import FEWEST_IN_A_RING, box_of

_MOST_MOONLETS = 16
_MOONLET_GAP = 10
"""Moonlets are told by this gap in radius, which the tail of a size distribution rarely has."""
_SAME_SIZE, _SAME_PHASE = 1e-3, 1e-4
"""These tolerances are shares of a box's side and of an orbit."""


class SavedState:
    public_name = "Snapshot"
    """A refusal of an argument names this in place of the internal class."""

    def __init__(self, source: Snapshot | str | os.PathLike[str]) -> None:
        self._source = source if isinstance(source, Snapshot) else SnapshotFile(Path(source))
        header = self._source if isinstance(self._source, Snapshot) else self._source.header
        self.scenario, self.step, self.time = header.scenario, header.step, header.time
        self.count = len(self._source.particles) if isinstance(self._source, Snapshot) else self._source.rows
        origin = origin_of(self._source.particles) if isinstance(self._source, Snapshot) else None
        self.body_ids: list[int] = getattr(origin.header if origin else header, "body_ids", [])
        wake = self._source._wake if isinstance(self._source, Snapshot) else self._source.header.wake
        self.box = box_of(self.scenario, wake=wake)
        self.lattice, self.size = self.box.lattice(self.time), self.box.size_at(self.time)

    def pieces(self) -> Iterator[Particles]:
        if isinstance(self._source, Snapshot):
            yield self._source.particles
        else:
            yield from self._source.read(0, 1)
            self._source.check(Comm())

    def verify(self) -> None:
        if isinstance(self._source, SnapshotFile):
            self._source.check(Comm())

    def ring_pieces(self) -> Iterator[Particles]:
        """Yield the pieces without moonlets, each of which would outweigh thousands of the ring's bins."""
        moonlets = self.moonlets
        for piece in self.pieces():
            yield piece[~np.isin(piece.id, moonlets.id)] if len(moonlets) else piece

    @cached_property
    def moonlets(self) -> Particles:
        """Return the few bodies, if any, that are over ten times larger than all the others."""

        def largest(particles: Particles) -> Particles:
            return particles[np.argsort(-particles.radius)[: _MOST_MOONLETS + 1]]

        candidates = largest(concatenate([largest(piece) for piece in self.pieces()]))
        gaps = np.flatnonzero(candidates.radius[:-1] > _MOONLET_GAP * candidates.radius[1:])
        return candidates[: gaps[-1] + 1 if len(gaps) and self.count >= FEWEST_IN_A_RING else 0]

    @cached_property
    def bounds(self) -> Floats:
        """Return the box's low and high corners or, where it is unbounded, those of all but the farthest particles."""
        size = np.array(self.size if self.box.boundary != "none" else [np.inf] * 3)
        if self.count == 0:
            return np.outer([-0.5, 0.5], np.where(np.isfinite(size), size, 1.0))
        sample = self.sample(100_000)
        reach = np.quantile(np.abs(sample.position) + sample.radius[:, None], 0.999 if self.count > 1000 else 1, axis=0)
        reach[:2] = reach[:2].max()
        reach = 1.1 * np.where(reach > 0, reach, 0.1 * reach.max() or 1.0)
        return np.outer([-1, 1], np.where(np.isfinite(size), size / 2, reach))

    def sample(self, most: int) -> Particles:
        """Return the moonlets and about `most` others, picked by id so that every snapshot of a run gives the same."""
        parts = [self.moonlets]
        for piece in self.ring_pieces():
            luck = (piece.id.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64
            parts.append(piece[luck * self.count <= most])
        return concatenate(parts)

    def across(self, particles: Particles) -> Floats:
        """Return the particles' x, less the slight slant of a box in a moon's wake."""
        return np.asarray(across_box(self.lattice, *particles.position.T[:2]))

    @property
    def is_sheet(self) -> bool:
        return all(self.box.periods[:2])

    def has_box_of(self, other: "SavedState") -> bool:
        return bool(np.allclose(self.size, other.size, rtol=_SAME_SIZE, atol=0))

    def is_at_phase_of(self, time: float) -> bool:
        """Tell whether a time is whole orbits from this state's, so nearly that all such states have the same box."""
        period = self.scenario.period or math.inf
        is_near = abs(math.remainder(self.time - time, period)) < _SAME_PHASE * period
        # Two states may lie on either side of this one, so each gets under half of what `has_box_of` allows.
        return is_near and bool(np.allclose(self.box.size_at(time), self.size, rtol=0.49 * _SAME_SIZE, atol=0))

    def require_sheet(self, purpose: str) -> None:
        if not self.is_sheet:
            raise InputError(f"{purpose} needs a shearing or periodic box, not boundary {self.box.boundary!r}")


SnapshotLike: TypeAlias = Snapshot | str | os.PathLike[str] | SavedState


def state_of(source: SnapshotLike) -> SavedState:
    return source if isinstance(source, SavedState) else SavedState(source)
