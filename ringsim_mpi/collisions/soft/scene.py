"""The particles and pairs of one long step, laid out for many ticks.

The integrator has already taken every particle to the step's end as if nothing touched. Its path is the parabola
that ends there, with time counted back from the end. A kick bends the rest of that path and leaves the past as
it was, so a particle needs no clock, and one that is never kicked keeps the integrator's very bits.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, path_to_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.simd import Lanes
from ringsim_mpi.kernels.simd.records import Rows, gather
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, column, difference, put_triple
from ringsim_mpi.parallel.team import share, shared_range
from ringsim_mpi.particles.store import Bodies


def _quads(**fields: str) -> np.dtype[np.void]:
    """A record of vectors, each followed by a number, as `gather` takes them."""
    return np.dtype([part for pair in fields.items() for part in ((pair[0], "f8", 3), (pair[1], "f8"))], align=True)


PATH = _quads(end="radius", velocity="leeway", acceleration="mass", spin="unused")
"""Position and velocity are those at the step's end. Kicks keep the velocity within `leeway` of the unbent one."""
UNBENT = _quads(end="stray2", velocity="kicked_at")
"""The path without kicks, and the square of the farthest that they have taken the particle from it."""
LEDGER = _quads(stretch="overlap", sums="virial")
"""A pair's tangential spring, and its `Exchange` so far over its reduced mass."""
NEVER = -2
"""A tick before any that a pair or a particle can remember."""


class Clock(NamedTuple):
    dt: float
    ticks: int
    tick: float
    """Its length."""


class Scene(NamedTuple):
    """Particles are numbered along the curve, other ranks' copies included, and pairs in the order of those numbers.

    Kicks therefore add up in the same order on every rank.
    """

    clock: Clock
    lattice: Lattice
    first_own: int
    last_own: int
    paths: Records
    unbent: Records
    pairs: Ints
    """The numbers of two particles in each; see `particles_of`."""
    levels: Ints
    """When each pair is next due; see `sleep`."""
    touched_at: Ints
    ledgers: Records
    """Left as they are found, until the pair first touches."""
    first_link: Ints
    links: Ints
    """Each particle's pairs."""


class Pose(NamedTuple):
    """A vector of pairs at a tick: how each a sees its b move, and what the two are."""

    apart: Triple
    velocity: Triple
    acceleration: Triple
    radius_a: Lanes
    radius_b: Lanes
    mass_a: Lanes
    mass_b: Lanes
    leeways: Lanes


@inline
def time_of(clock: Clock, tick: int) -> float:
    """Kicks fall in the middle of ticks, so a step of one tick is a plain drift-kick-drift."""
    return (tick + 0.5 - clock.ticks) * clock.tick


@inline
def particles_of(pair: int) -> tuple[int, int]:
    return unsigned(pair >> 32), unsigned(pair & 0xFFFFFFFF)


@inline
def pose_of(scene: Scene, a: Rows, b: Rows, time: float) -> Pose:
    paths = scene.paths
    end_a, radius_a = gather(paths, a, "end")
    end_b, radius_b = gather(paths, b, "end")
    velocity_a, leeway_a = gather(paths, a, "velocity")
    velocity_b, leeway_b = gather(paths, b, "velocity")
    pull_a, mass_a = gather(paths, a, "acceleration")
    pull_b, mass_b = gather(paths, b, "acceleration")
    acceleration = difference(pull_b, pull_a)
    halfway = add_scaled(difference(velocity_b, velocity_a), acceleration, 0.5 * time)
    apart, velocity = add_scaled(difference(end_b, end_a), halfway, time), add_scaled(halfway, acceleration, 0.5 * time)
    apart, velocity, acceleration = path_to_nearest_image(scene.lattice, apart, velocity, acceleration, time)
    return Pose(apart, velocity, acceleration, radius_a, radius_b, mass_a, mass_b, leeway_a + leeway_b)


@inline
def row_of(scene: Scene, particle: int) -> int:
    """Its row in the store, where all copies come after this rank's own."""
    number, first, last = np.int64(particle), scene.first_own, scene.last_own
    if number >= last:
        return unsigned(number)
    return unsigned(number - first if number >= first else number + last - first)


@kernel
def lay_out_paths(
    worker: int, workers: int, scene: Scene, bodies: Bodies, acceleration: Floats, spin: Floats | None, leeway: float
) -> None:
    for particle in shared_range(len(scene.paths), worker, workers):
        path, unbent, row = scene.paths[particle], scene.unbent[particle], row_of(scene, particle)
        put_triple(path.end, column(bodies.position, row))
        put_triple(path.velocity, column(bodies.velocity, row))
        put_triple(path.acceleration, column(acceleration, row))
        put_triple(path.spin, ZERO if spin is None else column(spin, row))
        # A point has no spring. No gap to it is ever small, and it passes through.
        path.radius = bodies.radius[row] if bodies.radius[row] > 0.0 else math.nan
        path.leeway, path.mass = leeway, bodies.mass[row]
        put_triple(unbent.end, column(bodies.position, row))
        put_triple(unbent.velocity, column(bodies.velocity, row))
        unbent.stray2, unbent.kicked_at = 0.0, NEVER
    first, last = share(len(scene.pairs), worker, workers)
    scene.levels[first:last] = 0
    scene.touched_at[first:last] = NEVER


@inline
def links_of(scene: Scene, particle: int) -> range:
    number = unsigned(particle)
    return range(unsigned(scene.first_link[number]), unsigned(scene.first_link[number + unsigned(1)]))


@kernel
def lay_out_pairs(scene: Scene, found: Records, counts: Ints, cursors: Ints) -> None:
    """Number, sort and link the pairs of rows that a search found. Dealing them out by b and then by a sorts them.

    `cursors` is three rows of zeros, with an entry for each particle.
    """
    by_a, by_b, by_either = cursors[0], cursors[1], cursors[2]
    dealt = scene.touched_at  # Free until `lay_out_paths`.
    for worker, count in enumerate(counts):
        for rows in found[worker, :count]:
            a, b = _numbers_of(scene, rows)
            by_a[a] += 1
            by_b[b] += 1
    as_a = as_b = 0
    for particle in range(len(scene.paths)):
        scene.first_link[particle] = by_either[particle] = as_a + as_b
        as_a, by_a[particle] = as_a + by_a[particle], as_a
        as_b, by_b[particle] = as_b + by_b[particle], as_b
    scene.first_link[-1] = as_a + as_b
    for worker, count in enumerate(counts):
        for rows in found[worker, :count]:
            a, b = _numbers_of(scene, rows)
            dealt[_advance(by_b, b)] = a << 32 | b
    for pair in dealt[: len(scene.pairs)]:
        scene.pairs[_advance(by_a, particles_of(pair)[0])] = pair
    for k, pair in enumerate(scene.pairs):
        for particle in particles_of(pair):
            scene.links[_advance(by_either, particle)] = k


@inline
def _numbers_of(scene: Scene, rows: Record) -> tuple[int, int]:
    """The reverse of `row_of`, the lower first. Row a is this rank's own."""
    first, last, row = scene.first_own, scene.last_own, np.int64(rows.b)
    is_own, is_earlier_copy = row < last - first, row < last
    a, b = rows.a + first, row + first if is_own else row + first - last if is_earlier_copy else row
    return unsigned(min(a, b)), unsigned(max(a, b))


@inline
def _advance(cursors: Ints, particle: int) -> int:
    cursors[particle] += 1
    return unsigned(cursors[particle] - 1)
