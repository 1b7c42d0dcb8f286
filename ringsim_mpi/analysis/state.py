"""A saved state is read in pieces, so that one of any size can be binned."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ringsim_mpi.domain.lattice import across_box
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import origin_of
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import Snapshot, SnapshotFile
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING, MOST_MOONLETS, Roles, unnamed_moonlets
from ringsim_mpi.scenario.schema import box_of
from ringsim_mpi.setup.bodies import central_id
from ringsim_mpi.simulation import Simulation, snapshot_of

_MOST_BODIES = 256
"""A script may mark any number of particles as no part of the ring, so only this many are drawn one by one."""
_SAME_SIZE = 1e-3  # A share of a box's side.
_SAME_PHASE = 1e-4  # A share of an orbit.


class SavedState:
    public_name = "Snapshot"
    """A refusal of an argument names this in place of the internal class."""

    def __init__(self, source: Snapshot | str | os.PathLike[str]) -> None:
        self._source = source if isinstance(source, Snapshot) else SnapshotFile(Path(source))
        if isinstance(self._source, SnapshotFile):
            self._header = self._source.header
            self.count = self._source.rows
        else:
            given = self._source
            saved = origin.header.state if (origin := origin_of(given.particles)) else {}
            self._header = Header(given.scenario, given.step, given.time, saved | {"wake": given._wake})
            self.count = len(given.particles)
        self.scenario = self._header.scenario
        self.step = self._header.step
        self.time = self._header.time
        self.box = box_of(self.scenario, wake=self._header.wake)
        self.lattice = self.box.lattice(self.time)
        self.size = self.box.size_at(self.time)

    def pieces(self) -> Iterator[Particles]:
        yield from [self._source.particles] if isinstance(self._source, Snapshot) else self._source.read(0, 1)
        self.verify()

    def particles(self) -> Particles:
        return concatenate(list(self.pieces()))

    def with_ids(self, ids: Any) -> Particles:
        return concatenate([piece[np.isin(piece.id, ids)] for piece in self.pieces()])

    def verify(self) -> None:
        if isinstance(self._source, SnapshotFile):
            self._source.check(Comm())

    @cached_property
    def roles(self) -> Roles:
        """Return the saved roles. Those that an older snapshot or one built by hand lacks are guessed, here alone."""
        roles = self._header.roles
        if roles.central_id is None and self.scenario.has_centre:
            with contextlib.suppress(InputError):  # Only what needs the centre is refused for the lack of one.
                roles = roles._replace(central_id=central_id(self.scenario, self.particles(), Comm()))
        if roles.moonlet_ids is None:
            largest = _largest((piece[roles.in_ring(piece.id)] for piece in self.pieces()), MOST_MOONLETS + 1)
            moonlets = unnamed_moonlets(largest, Comm()) if self.count >= FEWEST_IN_A_RING else []
            roles = roles._replace(moonlet_ids=moonlets)
        has_ring = self.count - len(roles.body_ids) >= FEWEST_IN_A_RING if roles.has_ring is None else roles.has_ring
        return roles._replace(has_ring=has_ring and self.scenario.central is not None)

    def ring_pieces(self) -> Iterator[Particles]:
        """Yield the pieces without the bodies, each of which would outweigh thousands of the ring's bins."""
        for piece in self.pieces():
            is_binned = self._is_binned(piece)
            yield piece if is_binned.all() else piece[is_binned]

    @cached_property
    def bodies(self) -> Particles:
        """Return the particles that maps and profiles leave out, or the largest of them if they are many."""
        return _largest((piece[~self._is_binned(piece)] for piece in self.pieces()), _MOST_BODIES)

    def _is_binned(self, particles: Particles) -> NDArray[np.bool_]:
        """Tell which particles count in maps. With no crowd beside them, the primary and the listed bodies do too."""
        is_crowd = self.count - len(self.roles.body_ids) >= FEWEST_IN_A_RING
        return self.roles.in_ring(particles.id) if is_crowd else self.roles.in_averages(particles.id)

    @cached_property
    def bounds(self) -> Floats:
        """Return the box's low and high corners or, where it is unbounded, those of all but the farthest particles."""
        size = np.array(self.size if self.box.boundary != "none" else [np.inf] * 3)
        if self.count == 0:
            return np.outer([-0.5, 0.5], np.where(np.isfinite(size), size, 1.0))
        sample = self.sample()
        reach = np.quantile(np.abs(sample.position) + sample.radius[:, None], 0.999 if self.count > 1000 else 1, axis=0)
        reach[:2] = reach[:2].max()
        reach = 1.1 * np.where(reach > 0, reach, 0.1 * reach.max() or 1.0)
        return np.outer([-1, 1], np.where(np.isfinite(size), size / 2, reach))

    def sample(self, most: int = 100_000) -> Particles:
        """Return the bodies and about `most` others, picked by id so that every snapshot of a run gives the same."""
        parts = [self.bodies]
        for piece in self.pieces():
            luck = (piece.id.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) / 2.0**64
            parts.append(piece[(luck * self.count <= most) & ~np.isin(piece.id, self.bodies.id)])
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


def _largest(pieces: Iterable[Particles], most: int) -> Particles:
    def of(particles: Particles) -> Particles:
        return particles[np.argsort(-particles.radius)[:most]]

    return of(concatenate([of(piece) for piece in pieces]))


SnapshotLike: TypeAlias = Snapshot | Simulation | str | os.PathLike[str] | SavedState


def state_of(source: SnapshotLike) -> SavedState:
    if isinstance(source, Simulation):
        return SavedState(snapshot_of(source))
    return source if isinstance(source, SavedState) else SavedState(source)
