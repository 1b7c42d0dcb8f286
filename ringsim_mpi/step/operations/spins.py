"""Spins keep their direction in space, so in the rotating frame they turn backward."""

import math

from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class TurnSpins(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.is_rotating and "spin" in parts.space.store.blocks

    def __call__(self, step: Step) -> None:
        space = self._space
        with space.watch.phase("integration"):
            (x, y, _), angle = space.store.blocks["spin"][:, : space.store.count], space.box.omega * step.dt
            x[:], y[:] = x * math.cos(angle) + y * math.sin(angle), y * math.cos(angle) - x * math.sin(angle)
