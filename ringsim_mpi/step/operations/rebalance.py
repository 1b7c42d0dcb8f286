"""Load balancing cuts the curve of root boxes again, by the work that each box has taken."""

import numpy as np

from ringsim_mpi.domain.balance import evenest_cuts
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.stopwatch import BALANCING
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts

_EMPTY_BOX = 4
"""A root box costs about as much as this many particles, even when it is empty."""
_TRUST = 0.7
"""A cost is corrected by only this power of its error, as times are noisy."""
_MOST_ERROR = 3.0
"""A rank that took over this many times as long as expected was held up, as by compiling."""
_UNIT = 2**20
"""A second has this many units of time, as ranks add up only whole numbers."""


class Rebalance(Operation):
    """Only a rank's whole time can be measured. What a particle costs in each root box is learned from that, as
    root boxes change hands. No result depends on the cuts, so they may depend on the clock.
    """

    phase = BALANCING

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.box.rebalance_every > 0 and parts.space.comm.size > 1

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._cost = np.ones(parts.space.domain.grid.count_boxes)
        self._busy = 0.0
        self.every = parts.scenario.box.rebalance_every

    def after_move(self, step: Step) -> None:
        space, busy = self._space, self._parts.meter.busy_seconds()
        spent, self._busy = busy - self._busy, busy
        space.trees(step.time)
        # Rank 0 decides, as other CPUs may round differently.
        cuts = space.comm.broadcast(evenest_cuts(self._learn(spent), space.domain.cuts))
        if not np.array_equal(cuts, space.domain.cuts):
            space.recut(cuts)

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
