"""The boundary wraps particles into the box, or finds those that have left it."""

import math

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.lattice import Lattice, across_box, in_nearest_image, wrapped
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import lowest_bit, set_bits
from ringsim_mpi.kernels.simd import HALF, LANES, first_lanes, half_from
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    column,
    difference,
    dot,
    load_triple,
    put_column,
    store_triple,
)
from ringsim_mpi.parallel.team import Team, share, shared_range
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import ParticleStore

LARGEST_SQUARE = 1e300


class NotFiniteError(RingsimError):
    def __init__(self, particle: int) -> None:
        super().__init__(particle)
        self.particle = particle

    def __str__(self) -> str:
        return f"particle {self.particle} has a position or velocity that is not finite"

    def in_step(self, step: int) -> RingsimError:
        return RingsimError(f"in step {step}, {self}")


class Boundary(Compiled):
    """Each call also checks that the particles are finite."""

    _box: Box
    _store: ParticleStore
    _team: Team
    _limits: Triple
    """The half-sides beyond which a particle has left. They are infinite unless the box is open."""
    _no_velocities: Block = Block()
    _unwrapped: Block

    def __init__(self, box: Box, store: ParticleStore, team: Team) -> None:
        self._box = box
        self._store = store
        self._team = team
        x, y, z = (side / 2 if box.is_open else math.inf for side in box.size)
        self._limits = x, y, z
        self._unwrapped = store.scratch(3)

    @inline
    def wrap(self, time: float) -> bool:
        """Wrap the particles into a box that repeats, or tell whether any of this rank's has left an open one."""
        return self._wrap(self._store.position, self._store.velocity, time)

    @inline
    def wrap_positions(self, positions: Block, time: float) -> None:
        self._wrap(positions, self._no_velocities, time)

    @inline
    def beside(self, others: Block, time: float) -> Block:
        """Return the particles' positions in the images that are nearest to others of the same rows."""
        store = self._store
        if not self._box.repeats:
            return store.position
        self._team.run(store.count, _unwrap, store, others.values, self._box.lattice(time), self._unwrapped.values)
        return self._unwrapped

    def outside(self, position: Floats) -> Ints:
        """Tell which of some positions, of shape (n, 3), lie outside an open box."""
        return np.asarray((abs(position) > self._limits).any(axis=1))

    def refuse(self, row: int) -> None:
        raise NotFiniteError(int(self._store.bodies.id[row]))

    @kernel
    def _wrap(self, positions: Block, velocities: Block, time: float) -> bool:
        count = self._store.count
        if count <= HALF and not self._box.repeats and _are_all_inside(positions, velocities, count, self._limits):
            return False
        found = self._team.run(
            count, _wrap, positions.values, velocities.values, count, self._box.lattice(time), self._limits
        )
        if found >= 0:
            self.refuse(found)
        return found == _SOME_OUTSIDE


_ALL_INSIDE, _SOME_OUTSIDE = -2, -1


@inline
def _are_all_inside(positions: Block, velocities: Block, count: int, half: Triple) -> bool:
    """Tell quickly whether half a vector of rows is finite and inside, as that is all that a few bodies need."""
    x, y, z = position = load_triple(positions.values, half_from(0))
    velocity = load_triple(velocities.values, half_from(0)) if len(velocities.values) else position
    is_finite = dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE
    return not first_lanes(count) & ~(is_finite & (abs(x) < half[0]) & (abs(y) < half[1]) & (abs(z) < half[2]))


@kernel
def _unwrap(worker: int, workers: int, store: ParticleStore, near: Floats, lattice: Lattice, unwrapped: Floats) -> None:
    positions = store.bodies.position
    for vector in shared_range(-(-store.count // LANES), worker, workers):
        position = load_triple(positions, vector * LANES)
        apart = difference(position, load_triple(near, vector * LANES))
        store_triple(unwrapped, vector * LANES, add(position, difference(in_nearest_image(lattice, apart), apart)))


@kernel
def _wrap(
    worker: int, workers: int, positions: Floats, velocities: Floats, count: int, lattice: Lattice, half: Triple
) -> int:
    """Return a row that is not finite, or else whether all are inside."""
    first, last = share(count, worker, workers)
    found = _ALL_INSIDE
    limits = 0.5 * lattice.period_x or half[0], 0.5 * lattice.period_y or half[1], 0.5 * lattice.period_z or half[2]
    for start in range(first, last, LANES):
        position = load_triple(positions, start)
        velocity = load_triple(velocities, start) if len(velocities) else position
        rows = first_lanes(last - start)
        broken = rows & ~(dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE)
        if broken:
            return int(start + lowest_bit(broken))
        inside = rows
        upright = across_box(lattice, position[0], position[1]), position[1], position[2]
        for axis in range(3):
            inside &= (-limits[axis] <= upright[axis]) & (upright[axis] < limits[axis])
        for lane in set_bits(rows & ~inside):
            row = start + lane
            place, motion = wrapped(
                lattice, column(positions, row), column(velocities, row) if len(velocities) else ZERO
            )
            put_column(positions, row, place)
            if len(velocities):
                put_column(velocities, row, motion)
            if abs(place[0]) > half[0] or abs(place[1]) > half[1] or abs(place[2]) > half[2]:
                found = _SOME_OUTSIDE
    return found
