"""Sums over all threads and ranks are exact, so that it does not matter who adds which term."""

import numpy as np

from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import LIMBS, accumulate_all, carry, value_of
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.wire import Wire


class ExactSums(Compiled):
    """Room for one set of sums at a time: `begin` it, let each thread add its terms, and `finish` it on all ranks."""

    _wire: Wire
    _threads: int
    _count: int
    _limbs: Buffer = Buffer(np.int64)
    _values: Buffer = Buffer(np.float64)

    def __init__(self, wire: Wire, threads: int) -> None:
        self._wire = wire
        self._threads = threads

    @inline
    def begin(self, count: int) -> Ints:
        """Return so many empty accumulators for each thread."""
        self._count = count
        self._limbs.shaped(self._threads * count * LIMBS)[:] = 0
        return self._limbs.shaped(self._threads, count, LIMBS)

    @inline
    def finish(self) -> Floats:
        """Return the sums, which hold until the next are finished."""
        self._round()
        return self._values.shaped(self._count)

    @kernel
    def _round(self) -> None:
        sums = self._limbs.shaped(self._threads, self._count, LIMBS)
        add_over_threads_and_ranks(sums, self._wire, sums[0])
        values = self._values.shaped(self._count)
        for k in range(self._count):
            values[k] = value_of(sums[0, k])


@kernel
def add_over_threads_and_ranks(by_thread: Ints, wire: Wire, sums: Ints) -> None:
    for k in range(len(sums)):
        for limb in range(LIMBS):
            total = 0
            for worker in range(len(by_thread)):
                total += by_thread[worker, k, limb]
            sums[k, limb] = total
    wire.add_up(sums)
    carry(sums)


def exact_totals(comm: Comm, *terms: Floats) -> list[float]:
    """Sum each array over all ranks, with no rounding on the way."""
    sums = np.zeros((len(terms), LIMBS), np.int64)
    for limbs, values in zip(sums, terms):
        accumulate_all(limbs, np.ascontiguousarray(values, np.float64))
    return [value_of(limbs) for limbs in comm.sum(sums)]
