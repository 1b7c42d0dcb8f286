"""Particles are wrapped into a box that repeats, and removed from an open one."""

from collections.abc import Mapping
from typing import Any

from ringsim_mpi.kernels import kernel
from ringsim_mpi.parallel.stopwatch import MIGRATION
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation


class KeepInBox(Operation):
    phase = MIGRATION

    @kernel
    def after_move(self, step: Step) -> None:
        space = self._space
        has_left = space.boundary.wrap(step.time)
        if space.box.is_open and space.wire.total(has_left):
            space.drop_escaped(step.time)

    def state(self) -> dict[str, Any]:
        return {"escaped": self._space.losses.escaped}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._space.losses.escaped = state["escaped"]
