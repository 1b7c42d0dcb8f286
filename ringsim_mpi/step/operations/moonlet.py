"""A fixed moonlet is put back at the origin, at rest."""

import numpy as np

from ringsim_mpi.generators.moonlet import MOONLET_ID
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class HoldMoonlet(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.moonlet is not None and parts.scenario.moonlet.fixed

    def __call__(self, step: Step) -> None:
        with self._space.watch.phase("integration"):
            store = self._space.store
            rows = np.flatnonzero(store.bodies.id[: store.count] == MOONLET_ID)
            store.bodies.position[:, rows] = store.bodies.velocity[:, rows] = 0.0
