"""A subcycle holds the particles and pairs of one long step, laid out for many substeps.

The integrator has already taken every particle to the step's end as if nothing touched. Its path is the parabola
that ends there, with time counted back from the end. A kick bends the rest of that path and leaves the past as
it was, so a particle needs no clock, and one that is never kicked keeps the integrator's very bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.domain.lattice import Lattice, path_to_nearest_image
from ringsim_mpi.kernels import Ints, Record, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.simd import Lanes
from ringsim_mpi.kernels.simd.records import Rows, gather
from ringsim_mpi.kernels.triples import ZERO, Triple, add, add_scaled, column, difference, put_triple
from ringsim_mpi.neighbours.adjacency import FullList
from ringsim_mpi.parallel.team import share, shared_range
from ringsim_mpi.particles.store import ParticleStore


def _quads(**fields: str) -> np.dtype[np.void]:
    """Return the dtype of a record of vectors, each followed by a number, as `gather` takes them."""
    return np.dtype([part for pair in fields.items() for part in ((pair[0], "f8", 3), (pair[1], "f8"))], align=True)


PATH = _quads(end="radius", velocity="velocity_skin", acceleration="mass", spin="unused")
"""Position and velocity are those at the step's end. Kicks keep the velocity within `velocity_skin` of the free one."""
FREE_PATH = _quads(end="stray2", velocity="kicked_at")
"""A free path is that without kicks. `stray2` is the square of the farthest that they took the particle from it."""
PAIR_TOTALS = _quads(stretch="overlap", sums="virial")
"""Each pair has its tangential spring's stretch, and its `ContactTotals` so far over its reduced mass."""
PAIR_MEMORY = _quads(memory="asked_for")
"""A pair's `memory` has its fastest closing, the damping ratio for that, and the slack of its spring. The slack is the
part of the overlap that the spring does not feel. The pair has `asked_for` springs for this impact speed."""
FASTEST, RATIO, SLACK = range(3)
PAIR_ANGLES = _quads(rolled="twisted")
NEVER = -2
"""This substep comes before any that a pair or a particle can remember."""


class Substeps(NamedTuple):
    dt: float
    substeps: int
    substep: float
    """Each substep lasts this long."""


class Subcycle(NamedTuple):
    """Particles are numbered along the curve, other ranks' ghosts included, and pairs in the order of those numbers.

    Kicks therefore add up in the same order on every rank.
    """

    clock: Substeps
    lattice: Lattice
    first_own: int
    last_own: int
    paths: Records
    free: Records
    pairs: Records
    levels: Ints
    """A pair's level says when it is next due; see `sleep`."""
    touched_at: Ints
    pair_totals: Records
    """A pair's totals are left uninitialised until it first touches."""
    pair_memory: Records
    """This is empty if contacts need remember nothing about their normal force."""
    links: FullList
    """The links list each particle's pairs."""


class PairState(NamedTuple):
    """This holds a vector of pairs at a substep: each b's motion relative to its a, and their radii and masses."""

    apart: Triple
    velocity: Triple
    acceleration: Triple
    radius_a: Lanes
    radius_b: Lanes
    mass_a: Lanes
    mass_b: Lanes
    velocity_skins: Lanes


@inline
def time_of(clock: Substeps, substep: int) -> float:
    """Return a substep's middle, where kicks fall, so that a step of one substep is a plain drift-kick-drift."""
    return (substep + 0.5 - clock.substeps) * clock.substep


@inline
def particles_of(pair: Record) -> tuple[int, int]:
    return unsigned(pair.a), unsigned(pair.b)


@inline
def pair_state(cycle: Subcycle, a: Rows, b: Rows, time: float) -> PairState:
    paths = cycle.paths
    end_a, radius_a = gather(paths, a, "end")
    end_b, radius_b = gather(paths, b, "end")
    velocity_a, velocity_skin_a = gather(paths, a, "velocity")
    velocity_b, velocity_skin_b = gather(paths, b, "velocity")
    pull_a, mass_a = gather(paths, a, "acceleration")
    pull_b, mass_b = gather(paths, b, "acceleration")
    acceleration = difference(pull_b, pull_a)
    halfway = add_scaled(difference(velocity_b, velocity_a), acceleration, 0.5 * time)
    apart, velocity = add_scaled(difference(end_b, end_a), halfway, time), add_scaled(halfway, acceleration, 0.5 * time)
    apart, velocity, acceleration = path_to_nearest_image(cycle.lattice, apart, velocity, acceleration, time)
    return PairState(
        apart, velocity, acceleration, radius_a, radius_b, mass_a, mass_b, velocity_skin_a + velocity_skin_b
    )


@inline
def row_of(cycle: Subcycle, particle: int) -> int:
    """Return a particle's row in the store, where all ghosts come after this rank's own."""
    number = np.int64(particle)
    first = cycle.first_own
    last = cycle.last_own
    if number >= last:
        return unsigned(number)
    return unsigned(number - first if number >= first else number + last - first)


@inline
def mean_acceleration(store: ParticleStore, box: Box, row: int) -> Triple:
    """Return the acceleration on a row's parabola: the store's, plus that of the rotating frame's forces."""
    motion = column(store.bodies.position, row), column(store.bodies.velocity, row)
    return add(frame_acceleration(box.omega, box.omega_z, *motion), column(store.acceleration.values, row))


@kernel
def lay_out_paths(
    worker: int, workers: int, cycle: Subcycle, store: ParticleStore, box: Box, has_friction: bool, velocity_skin: float
) -> None:
    bodies = store.bodies
    for particle in shared_range(len(cycle.paths), worker, workers):
        path, free = cycle.paths[particle], cycle.free[particle]
        row = row_of(cycle, particle)
        put_triple(path.end, column(bodies.position, row))
        put_triple(path.velocity, column(bodies.velocity, row))
        put_triple(path.acceleration, mean_acceleration(store, box, row))
        put_triple(path.spin, column(store.spin.values, row) if has_friction else ZERO)
        # A point has no spring. No gap to it is ever small, and it passes through.
        path.radius = bodies.radius[row] if bodies.radius[row] > 0.0 else math.nan
        path.velocity_skin, path.mass = velocity_skin, bodies.mass[row]
        put_triple(free.end, column(bodies.position, row))
        put_triple(free.velocity, column(bodies.velocity, row))
        free.stray2, free.kicked_at = 0.0, NEVER
    first, last = share(len(cycle.pairs), worker, workers)
    cycle.levels[first:last] = 0
    cycle.touched_at[first:last] = NEVER


class AlongCurve(NamedTuple):
    """This `Ordering` is the reverse of `row_of`."""

    first_own: int
    last_own: int

    @method
    def orient(self, a: int, b: int) -> tuple[int, int]:
        first = self.first_own
        last = self.last_own
        row = int(np.int64(b))
        is_own, is_earlier_ghost = row < last - first, row < last
        one, other = a + first, row + first if is_own else row + first - last if is_earlier_ghost else row
        return min(one, other), max(one, other)
