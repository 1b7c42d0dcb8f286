"""The boundary wraps particles into the box, or finds those that have left it."""

import math

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.lattice import Lattice, across_box, in_nearest_image, nearest_image, wrapped
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import lowest_bit, set_bits
from ringsim_mpi.kernels.simd import LANES, first_lanes
from ringsim_mpi.kernels.triples import Triple, add, column, difference, dot, load_triple, put_column
from ringsim_mpi.parallel.team import Team, share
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


def apply_boundary(store: ParticleStore, box: Box, time: float, team: Team) -> int:
    """Wrap particles into a periodic box, or return how many are outside an open one."""
    return _wrap_all(store, box.lattice(time), half_sides(box), team)


def wrap_positions(store: ParticleStore, positions: Floats, box: Box, time: float, team: Team) -> None:
    """Wrap other positions of the same rows. The store's `acceleration` stands in for their velocities, and is lost."""
    store.acceleration[:, : store.count] = 0.0
    _wrap_all(store, box.lattice(time), half_sides(box), team, (positions, store.acceleration))


def unwrap(store: ParticleStore, near: Floats, box: Box, time: float) -> tuple[Ints, Floats]:
    """Move particles into their images that are nearest to other positions. Return those rows, and where they were.

    The store's `acceleration` is lost.
    """
    rows = np.empty(store.count, np.uint32)
    count = _unwrap(store.bodies.position, near, box.lattice(time), rows, store.acceleration)
    if count < 0:
        raise NotFiniteError(int(store.bodies.id[-1 - count]))
    return rows[:count], store.acceleration[:, :count].copy()


@kernel
def _unwrap(positions: Floats, near: Floats, lattice: Lattice, rows: Ints, before: Floats) -> int:
    """Return how many were moved or, if a row is not finite, -1 less that row."""
    count = 0
    for start in range(0, len(rows), LANES):
        position = load_triple(positions, start)
        apart = difference(position, load_triple(near, start))
        broken = first_lanes(len(rows) - start) & ~(dot(position, position) < LARGEST_SQUARE)
        if broken:
            return -1 - start - lowest_bit(broken)
        shift = difference(in_nearest_image(lattice, apart), apart)
        for lane in set_bits((dot(shift, shift) > 0.0) & first_lanes(len(rows) - start)):
            row, here = start + lane, column(positions, start + lane)
            put_column(before, count, here)
            put_column(
                positions, row, add(column(near, row), nearest_image(lattice, difference(here, column(near, row))))
            )
            rows[count], count = row, count + 1
    return count


def _wrap_all(
    store: ParticleStore, lattice: Lattice, half: Triple, team: Team, motion: tuple[Floats, Floats] | None = None
) -> int:
    results = team.run(_wrap, *(motion or store.bodies[:2]), store.count, lattice, half, items=store.count)
    for _, broken in results:
        if broken >= 0:
            raise NotFiniteError(int(store.bodies.id[broken]))
    return sum(outside for outside, _ in results)


def half_sides(box: Box) -> tuple[float, float, float]:
    """Return the half-sides beyond which a particle has left. They are infinite unless the box is open."""
    x, y, z = (side / 2 if box.boundary == "open" else math.inf for side in box.size)
    return x, y, z


@inline
def are_inside(position: Triple, half: Triple) -> int:
    x, y, z = position
    return int((abs(x) <= half[0]) & (abs(y) <= half[1]) & (abs(z) <= half[2]))


@kernel
def _wrap(
    worker: int, workers: int, positions: Floats, velocities: Floats, count: int, lattice: Lattice, half: Triple
) -> tuple[int, int]:
    first, last = share(count, worker, workers)
    outside = 0
    limits = 0.5 * lattice.period_x or half[0], 0.5 * lattice.period_y or half[1], 0.5 * lattice.period_z or half[2]
    for start in range(first, last, LANES):
        position, velocity = load_triple(positions, start), load_triple(velocities, start)
        rows = first_lanes(last - start)
        broken = rows & ~(dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE)
        if broken:
            return outside, start + lowest_bit(broken)
        inside, upright = rows, (across_box(lattice, position[0], position[1]), position[1], position[2])
        for axis in range(3):
            inside &= (-limits[axis] <= upright[axis]) & (upright[axis] < limits[axis])
        for lane in set_bits(rows & ~inside):
            row = start + lane
            place, motion = wrapped(lattice, column(positions, row), column(velocities, row))
            put_column(positions, row, place)
            put_column(velocities, row, motion)
            outside += not are_inside(place, half)
    return outside, -1
