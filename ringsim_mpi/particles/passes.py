"""A pass goes over a rank's particles a vector at a time. What it does is a named tuple with a `kernels.method`.

A lane's result must not depend on the other lanes, since which particles share a vector depends on the ranks.
"""

from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, exact_sum, inline, kernel, unsigned
from ringsim_mpi.kernels.exact_sum import BATCH, accumulate_batch
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import LANES, Real, first_lanes, highest, store, where
from ringsim_mpi.kernels.triples import Triple, column, dot, load_triple, put_triple
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.particles.store import Bodies

Sums: TypeAlias = tuple[Triple, Triple, Real]
"""A pass can sum two vectors and a number."""
_TERMS = 7


class Rows(NamedTuple):
    """A pass works on these arrays, of which the vectors have shape (3, capacity)."""

    position: Floats
    velocity: Floats
    radius: Floats
    mass: Floats
    """The mass is as self-gravity sees it: 0 for test particles and for the central body."""
    acceleration: Floats
    memory: tuple[Floats, ...]
    """The memory holds the blocks that the integrator asked for."""


class Centre(NamedTuple):
    """Every rank knows this state of the central body."""

    row: int
    """The row is -1 if the body is on another rank."""
    mass: float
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


def find_body(bodies: Bodies, count: int, number: int, comm: Comm) -> tuple[int, Floats]:
    """Return a body's row here or -1, and on all ranks its mass, radius, position and velocity (0 if it has gone)."""
    found = np.zeros(8)
    return _find_body(bodies, count, number, found), comm.sum(found.view(np.int64)).view(np.float64)


@kernel
def _find_body(bodies: Bodies, count: int, number: int, found: Floats) -> int:
    row = -1
    for k in range(count):
        row = max(row, k if bodies.id[unsigned(k)] == number else -1)
    if row >= 0:
        found[0], found[1] = bodies.mass[row], bodies.radius[row]
        put_triple(found[2:], column(bodies.position, row))
        put_triple(found[5:], column(bodies.velocity, row))
    return row


def apply(change: Change, rows: Rows, count: int, team: Team) -> None:
    team.run(apply_share, change, rows, count, items=count)


def exact_total(summand: Summand, rows: Rows, count: int, team: Team, comm: Comm) -> Sums:
    """Sum a pass's terms over all ranks. They are added exactly, so the rows may be in any order."""
    sums = exact_sum.accumulators(team.size, _TERMS)
    team.run(_sum_share, summand, rows, count, sums, items=count)
    a, b, c, d, e, f, g = exact_sum.values_of(comm.sum(sums.sum(axis=0)))  # Batches are too few to need a carry.
    return (a, b, c), (d, e, f), g


def exact_totals(comm: Comm, *terms: Floats) -> list[float]:
    """Sum each array over all ranks, with no rounding on the way."""
    sums = exact_sum.accumulators(len(terms))
    for limbs, values in zip(sums, terms):
        exact_sum.accumulate_all(limbs, np.ascontiguousarray(values, np.float64))
    return exact_sum.values_of(comm.sum(sums))


@kernel
def apply_share(worker: int, workers: int, change: Change, rows: Rows, count: int) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        change.act(rows, start)


@kernel
def _sum_share(worker: int, workers: int, summand: Summand, rows: Rows, count: int, sums: Ints) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    batch = stack_matrix(np.float64, _TERMS, BATCH)
    for base in range(first * LANES, last * LANES, BATCH):
        size = min(BATCH, last * LANES - base)
        for start in range(base, base + size, LANES):
            own = first_lanes(count - start)
            one, other, number = summand.terms(rows, start, own)
            for k, lanes in enumerate((one[0], one[1], one[2], other[0], other[1], other[2], number)):
                store(batch[k], start - base, where(own, lanes, 0.0))
        for k in range(_TERMS):
            accumulate_batch(sums[worker, k], batch[k][:size])


@inline
def longest_square(vectors: Floats, count: int) -> float:
    longest = 0.0
    for start in range(0, count, LANES):
        vector = load_triple(vectors, start)
        longest = max(longest, highest(where(first_lanes(count - start), dot(vector, vector), 0.0)))
    return longest


find_longest_square = kernel(longest_square)
