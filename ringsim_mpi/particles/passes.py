"""A pass goes over a rank's particles a vector at a time. What it does is a named tuple with a `kernels.method`.

A lane's result must not depend on the other lanes, since which particles share a vector depends on the ranks.
"""

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.exact_sum import BATCH, accumulate_batch
from ringsim_mpi.kernels.intrinsics import stack_array, stack_matrix
from ringsim_mpi.kernels.simd import HALF, LANES, Real, first_lanes, half_from, highest, store, total, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add, column, dot, load_triple, put_triple, triple, where_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import ParticleStore

Sums: TypeAlias = tuple[Triple, Triple, Real]
"""A pass can sum two vectors and a number."""
TERMS = 7


class Rows(NamedTuple):
    """A pass works on these arrays, of which the vectors have shape (3, capacity)."""

    position: Floats
    velocity: Floats
    radius: Floats
    mass: Floats
    """The mass is as self-gravity sees it: 0 for test particles and for the central body."""
    acceleration: Floats
    jerk: Floats
    memory: Floats
    """The blocks that the integrator asked for, one after another."""


class Particle(NamedTuple):
    """What every rank knows of one particle. All is 0 if it has gone."""

    row: int
    """The row is -1 if the body is on another rank."""
    mass: float
    radius: float
    position: Triple
    velocity: Triple


class Change(Protocol):
    def act(self, rows: Rows, start: int) -> None:
        """Change the vector of rows from `start`. Lanes past the last row hold nothing, and may be written."""


class Summand(Protocol):
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        """Return each row's terms as `Lanes`, and perhaps change the rows. `own` has a bit for each that exists."""


@inline
def lane_of(row: int, start: int) -> int:
    """Return the bit of a row in the vector from `start`, or 0 if it is not in it."""
    return 1 << (row - start) if 0 <= row - start < LANES else 0


@kernel
def row_of_id(particles: ParticleStore, number: int) -> int:
    """Return a particle's row, or -1 if it is not on this rank."""
    ids = particles.bodies.id
    row = -1
    for k in range(particles.count):
        row = max(row, k if ids[unsigned(k)] == number else -1)
    return row


@kernel
def find_body(particles: ParticleStore, number: int, wire: Wire) -> Particle:
    bodies = particles.bodies
    row = row_of_id(particles, number)
    if wire.ranks == 1 and row >= 0:
        motion = column(bodies.position, row), column(bodies.velocity, row)
        return Particle(row, bodies.mass[row], bodies.radius[row], *motion)
    found = stack_array(np.float64, 8)
    found[:] = 0.0
    if row >= 0:
        found[0], found[1] = bodies.mass[row], bodies.radius[row]
        put_triple(found[2:], column(bodies.position, row))
        put_triple(found[5:], column(bodies.velocity, row))
    wire.spread(found)
    return Particle(row, found[0], found[1], triple(found[2:]), triple(found[5:]))


@inline
def _rows_of(particles: ParticleStore, memory: Block) -> Rows:
    position, velocity, mass, radius, _ = particles.sources(particles.position)
    return Rows(position, velocity, radius, mass, particles.acceleration.values, particles.jerk.values, memory.values)


@kernel
def apply_share(worker: int, workers: int, change: Change, particles: ParticleStore, memory: Block) -> None:
    rows = _rows_of(particles, memory)
    first, last = share((particles.count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        change.act(rows, start)


@kernel
def apply_few(change: Change, particles: ParticleStore, memory: Block) -> None:
    rows = _rows_of(particles, memory)
    for start in range(0, particles.count, HALF):
        change.act(rows, half_from(start))


@kernel
def sum_share(worker: int, workers: int, summand: Summand, particles: ParticleStore, memory: Block, sums: Ints) -> None:
    """Add up a pass's terms exactly, so that the rows may be in any order."""
    rows = _rows_of(particles, memory)
    first, last = share((particles.count + LANES - 1) // LANES, worker, workers)
    batch = stack_matrix(np.float64, TERMS, BATCH)
    for base in range(first * LANES, last * LANES, BATCH):
        size = min(BATCH, last * LANES - base)
        for start in range(base, base + size, LANES):
            own = first_lanes(particles.count - start)
            one, other, number = summand.terms(rows, start, own)
            for k, lanes in enumerate((one[0], one[1], one[2], other[0], other[1], other[2], number)):
                store(batch[k], start - base, where(own, lanes, 0.0))
        for k in range(TERMS):
            accumulate_batch(sums[worker, k], batch[k][:size])


@kernel
def sum_few(summand: Summand, particles: ParticleStore, memory: Block, wire: Wire) -> Sums:
    """Add up the terms of a few rows in their order. They must all be on one rank."""
    rows = _rows_of(particles, memory)
    one = other = ZERO
    number = 0.0
    for start in range(0, particles.count, HALF):
        own = first_lanes(min(particles.count - start, HALF))
        a, b, c = summand.terms(rows, half_from(start), own)
        one = add(one, _total(own, a))
        other = add(other, _total(own, b))
        number += total(where(own, c, 0.0))
    if wire.ranks == 1:
        return one, other, number
    sums = stack_array(np.float64, TERMS)
    put_triple(sums, one)
    put_triple(sums[3:], other)
    sums[6] = number
    wire.spread(sums)
    return as_sums(sums)


@inline
def as_sums(values: Floats) -> Sums:
    return triple(values), triple(values[3:]), values[6]


@inline
def _total(own: int, vector: Triple) -> Triple:
    x, y, z = where_triple(own, vector, ZERO)
    return total(x), total(y), total(z)


@kernel
def longest_square(vectors: Floats, count: int) -> float:
    longest = 0.0
    for start in range(0, count, LANES):
        vector = load_triple(vectors, start)
        longest = max(longest, highest(where(first_lanes(count - start), dot(vector, vector), 0.0)))
    return longest
