"""Spins keep their direction in space, so in the rotating frame they turn backward."""

import math

from ringsim_mpi.kernels import kernel, unsigned
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class TurnSpins(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.is_rotating and "spin" in parts.space.store.blocks

    @kernel
    def after_move(self, step: Step) -> None:
        x, y = self._space.store.spin.values[0], self._space.store.spin.values[1]
        angle = self._space.box.omega * step.dt
        cosine, sine = math.cos(angle), math.sin(angle)
        for row in range(unsigned(self._space.store.count)):
            x[row], y[row] = x[row] * cosine + y[row] * sine, y[row] * cosine - x[row] * sine
