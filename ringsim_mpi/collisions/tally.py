"""The tally keeps running totals over all contacts since the start of a run."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import NO_TABLE, Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import LIMBS, accumulate, accumulators, value_of
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import Real, maximum
from ringsim_mpi.kernels.triples import Triple, difference, dot
from ringsim_mpi.parallel.sums import add_over_threads_and_ranks
from ringsim_mpi.parallel.wire import Wire


class ContactTotals(NamedTuple):
    """These totals say what contacts did. Below, d is the separation, and J the impulse on the particle at its end."""

    impacts: float
    transport: float
    """The transport is d_x J_y, the flux of angular momentum."""
    dissipated: float
    virial: float
    """The virial is d · J, for the pressure. In a rotating frame it is d_x J_x alone, for the radial stress."""
    overlap: float
    """The overlap is over the smaller radius. The tally keeps the largest, not the sum."""


SUMS = len(ContactTotals._fields) - 1


@inline
def virial_of(omega: float, apart: Triple, impulse: Triple) -> Real:
    return apart[0] * impulse[0] if omega else dot(apart, impulse)


class Accumulators(NamedTuple):
    """One thread's part of a tally."""

    sums: Ints
    deepest: Floats
    counts: Ints
    left_out: Floats


LASTING, LEFT_OUT = 0, 1


class Tally(Compiled):
    sums: Ints = np.zeros((0, 0, 0), np.int64)
    deepest: Floats = NO_TABLE
    counts: Ints = np.zeros((0, 0), np.int64)
    """Each thread counts the contacts that lasted to the end of the last step, and the impacts that were left out."""
    rounds: int
    """The number of rounds of messages between this rank and its neighbours."""
    _wire: Wire
    _everyones: Ints = np.zeros((0, 0), np.int64)
    _left_out: Buffer = Buffer(np.float64)
    _spheres_left_out: int

    def __init__(self, threads: int, wire: Wire) -> None:
        self.sums = accumulators(threads, SUMS)
        self.deepest = np.zeros((threads, 8))  # The padding keeps threads off each other's cache lines.
        self.counts = np.zeros((threads, 8), np.int64)
        self._wire = wire
        self._everyones = accumulators(SUMS)

    @inline
    def of_thread(self, worker: int) -> Accumulators:
        left_out = self._left_out.shaped(self._spheres_left_out, 4)
        return Accumulators(self.sums[worker], self.deepest[worker], self.counts[worker], left_out)

    @inline
    def leave_out(self, count: int) -> Floats:
        """Return room for the centres and radii of spheres within which contacts count only for their heat."""
        self._spheres_left_out = count
        return self._left_out.shaped(count, 4)

    @inline
    def begin_step(self) -> None:
        for counts in self.counts:
            counts[LASTING] = 0

    @inline
    def over_ranks(self) -> Ints:
        """Return the sums, exact so that differences lose nothing in a long run. The next call overwrites them."""
        add_over_threads_and_ranks(self.sums, self._wire, self._everyones)
        return self._everyones

    @kernel
    def since(self, earlier: Ints, moves_on: bool) -> ContactTotals:
        """Return the totals since these sums, which become the present ones if this `moves_on`."""
        sums = self.over_ranks()
        change = stack_matrix(np.int64, SUMS, LIMBS)
        deepest = 0.0
        for k in range(SUMS):
            for limb in range(LIMBS):
                change[k, limb] = sums[k, limb] - earlier[k, limb]
                earlier[k, limb] += moves_on * change[k, limb]
        for line in self.deepest:
            deepest = max(deepest, line[0])
        totals = value_of(change[0]), value_of(change[1]), value_of(change[2]), value_of(change[3])
        return ContactTotals(*totals, self._wire.largest(deepest))

    @kernel
    def count(self, kind: int) -> int:
        own = 0
        for counts in self.counts:
            own += counts[kind]
        return self._wire.total(own)

    @kernel
    def impacts(self) -> float:
        return value_of(self.over_ranks()[0]) + self.count(LEFT_OUT)

    @kernel
    def dissipated(self) -> float:
        """Return the energy dissipated up to the last call of `since`."""
        return value_of(self._everyones[2])

    def totals(self) -> ContactTotals:
        return self.since(accumulators(SUMS), False)


@inline
def record_overlap(accumulators: Accumulators, overlap: float) -> None:
    accumulators.deepest[0] = maximum(overlap, accumulators.deepest[0])


@inline
def record(accumulators: Accumulators, totals: ContactTotals, place: Triple, lasts: bool) -> None:
    """Add what a contact did at a place."""
    record_overlap(accumulators, totals.overlap)
    if _is_within(accumulators.left_out, place):
        accumulators.counts[LEFT_OUT] += int(totals.impacts)
        totals = ContactTotals(0.0, 0.0, totals.dissipated, 0.0, 0.0)
    else:
        accumulators.counts[LASTING] += lasts
    if totals.virial or totals.impacts or totals.dissipated:
        for k in range(SUMS):
            accumulate(accumulators.sums[k], totals[k])


@inline
def _is_within(spheres: Floats, place: Triple) -> bool:
    is_inside = False
    for k in range(len(spheres)):
        apart = difference(place, (spheres[k, 0], spheres[k, 1], spheres[k, 2]))
        is_inside |= dot(apart, apart) < spheres[k, 3] * spheres[k, 3]
    return is_inside
