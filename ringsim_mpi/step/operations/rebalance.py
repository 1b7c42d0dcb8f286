"""Load balancing counts each particle's work, by which the next rebuild cuts the curve of root boxes again.

Particles carry their work along, so the cuts suit the cycle to come, even where the shear takes a wake a whole root box
farther in each. No result depends on the cuts.
"""

from ringsim_mpi.domain.migration import WORK_OF_PARTICLE
from ringsim_mpi.kernels import kernel, unsigned
from ringsim_mpi.parallel.stopwatch import BALANCING
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts

_OF_PAIR = 4
"""Each of the two particles in a near pair counts for this much more work."""
_BOXES_WORTH_A_PARTICLE = 8
"""Counting the work of so many root boxes costs a hundredth of what a particle does in a cycle."""


class Rebalance(Operation):
    phase = BALANCING

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.box.rebalance_every != 0 and parts.space.comm.size > 1

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        space, every = parts.space, parts.scenario.box.rebalance_every
        if every == "auto":
            affordable = _BOXES_WORTH_A_PARTICLE * space.count() // space.comm.size + 1
            every = parts.cycle_steps * (1 + space.domain.grid.count_boxes // affordable)
        self.every = -(-every // parts.cycle_steps) * parts.cycle_steps

    @kernel
    def after_move(self, step: Step) -> None:
        domain, count, pairs = self._space.domain, self._space.store.count, self._contacts.neighbours.pairs
        work = domain.work.ints[0]
        work[: count + 1] = WORK_OF_PARTICLE
        for worker, listed in enumerate(pairs.counts):
            for pair in pairs.lists.array[worker][:listed]:
                work[unsigned(min(pair.a, count))] += _OF_PAIR
                work[unsigned(min(pair.b, count))] += _OF_PAIR
        domain.is_due_to_cut = True
