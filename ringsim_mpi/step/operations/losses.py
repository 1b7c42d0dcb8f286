"""The step's mergers, absorptions and escapes go into the books."""

from collections.abc import Mapping
from typing import Any

from ringsim_mpi.kernels import kernel
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class BookLosses(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.loses_particles

    @kernel
    def after_move(self, step: Step) -> None:
        if self._have_rows_changed():
            self._settle(step)

    def _settle(self, step: Step) -> None:
        self._parts.books.settle(step)

    def state(self) -> dict[str, Any]:
        losses = self._space.losses
        return {"losses": [losses.count, losses.energy, losses.angular_momentum]}

    def restore(self, state: Mapping[str, Any]) -> None:
        losses = self._space.losses
        losses.count, losses.energy, losses.angular_momentum = state.get("losses", [0, 0.0, 0.0])
