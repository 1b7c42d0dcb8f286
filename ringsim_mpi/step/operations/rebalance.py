"""Cutting the curve of root boxes again, by the work that each has been."""

import numpy as np

from ringsim_mpi.domain.balance import evenest_cuts
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.step.operations import Step
from ringsim_mpi.tree.space import Space

_EMPTY_BOX = 4
"""A root box costs about as much as so many particles, even with none."""
_TRUST = 0.7
"""The power of its error by which a guess is corrected. Times are noisy."""
_MOST_ERROR = 3.0
"""A rank that took longer than that was held up, as by compiling."""
_UNIT = 2**20
"""Of time, in a second: ranks add up only whole numbers."""


class Rebalance:
    """Only a rank's whole time can be measured. What a particle costs in each root box is learned from that, as
    root boxes change hands. No result depends on the cuts, so they may depend on the clock.
    """

    def __init__(self, space: Space, meter: Meter, every: int) -> None:
        self._space, self._meter, self._every = space, meter, every
        self._cost = np.ones(space.domain.grid.count_boxes)
        self._busy = 0.0

    def __call__(self, step: Step) -> None:
        if step.number % self._every:
            return
        space, busy = self._space, self._meter.busy_seconds
        spent, self._busy = busy - self._busy, busy
        with space.watch.phase("balancing"):
            # Rank 0 decides, as other CPUs may round differently.
            cuts = space.comm.broadcast(evenest_cuts(self._learn(spent), space.domain.cuts))
            if not np.array_equal(cuts, space.domain.cuts):
                space.recut(cuts, step.time)

    def _learn(self, spent: float) -> Floats:
        """Correct the costs by the seconds that this rank has `spent`, and return every root box's work."""
        domain, comm = self._space.domain, self._space.comm
        told = np.zeros(len(self._cost) + comm.size, np.int64)
        told[domain.first : domain.last] = np.diff(self._space.forest.layout.first_row) + _EMPTY_BOX
        told[len(self._cost) + comm.rank] = spent * _UNIT
        counts, times = np.split(comm.sum(told), [len(self._cost)])
        if times.min() > 0:
            expected = np.add.reduceat(self._cost * counts, domain.cuts[:-1])
            errors = np.clip(times / times.mean() * (expected.mean() / expected), 1 / _MOST_ERROR, _MOST_ERROR)
            self._cost *= np.repeat(errors**_TRUST, np.diff(domain.cuts))
            self._cost /= self._cost.mean()
        return self._cost * counts
