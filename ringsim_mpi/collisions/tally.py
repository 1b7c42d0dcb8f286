"""Running totals over all contacts since the start of a run."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, exact_sum, inline
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.simd import Real, maximum
from ringsim_mpi.kernels.triples import Triple, dot
from ringsim_mpi.parallel.comm import Comm


class Exchange(NamedTuple):
    """What contacts did. d is the separation, and J the impulse on the particle at its far end."""

    impacts: float
    transport: float
    """d_x J_y, the flux of angular momentum."""
    dissipated: float
    virial: float
    """d · J, for the pressure. In a rotating frame it is d_x J_x alone, for the radial stress."""
    overlap: float
    """Over the smaller radius. Of this the tally keeps the largest, not the sum."""


SUMS = len(Exchange._fields) - 1


@inline
def virial_of(omega: float, apart: Triple, impulse: Triple) -> Real:
    return apart[0] * impulse[0] if omega else dot(apart, impulse)


def exchange_of(sums: Ints, overlap: float = 0.0) -> Exchange:
    impacts, transport, dissipated, virial = map(exact_sum.value_of, sums)
    return Exchange(impacts, transport, dissipated, virial, overlap)


class Book(NamedTuple):
    """Exact sums, and the deepest overlap: one set a thread, or one thread's."""

    sums: Ints
    deepest: Floats


class Tally:
    def __init__(self, threads: int) -> None:
        # The padding keeps threads off each other's cache lines.
        self.book = Book(exact_sum.accumulators(threads, SUMS), np.zeros((threads, 8)))
        self.torques = exact_sum.accumulators(threads, 2)
        """On a whole ring: each particle's gain of angular momentum, times its radius and as it is."""
        self.rounds = 0
        """Rounds of messages between this rank and its neighbours."""

    def carry(self) -> None:
        exact_sum.carry(self.book.sums.reshape(-1, exact_sum.LIMBS))

    def impacts(self, comm: Comm) -> float:
        return exchange_of(self.over_ranks(comm)[0]).impacts

    def over_ranks(self, comm: Comm) -> tuple[Ints, float]:
        """The sums, still exact so that their differences lose nothing in a long run, and the deepest overlap."""
        sums = comm.sum(self.book.sums.sum(axis=0))
        exact_sum.carry(sums)
        return sums, float(comm.max(self.book.deepest[:, :1].max(axis=0))[0])


@inline
def page_of(book: Book, worker: int) -> Book:
    return Book(book.sums[worker], book.deepest[worker])


@inline
def record(page: Book, exchange: Exchange) -> None:
    page.deepest[0] = maximum(exchange.overlap, page.deepest[0])
    if exchange.virial or exchange.impacts or exchange.dissipated:
        for k in range(SUMS):
            accumulate(page.sums[k], exchange[k])
