"""Particles are wrapped into a box that repeats, and removed from an open one."""

from collections.abc import Mapping
from typing import Any

from ringsim_mpi.domain.boundary import apply_boundary
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class KeepInBox(Operation):
    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.acts_at_every_step = parts.scenario.repeats

    def __call__(self, step: Step) -> None:
        space = self._space
        with space.watch.phase("migration"):
            outside = apply_boundary(space.store, space.box, step.time, space.team)
            if space.box.boundary == "open" and space.comm.total(outside):
                space.trees(step.time)  # They hold only what is inside.

    def state(self) -> dict[str, Any]:
        return {"escaped": self._space.comm.total(self._space.domain.escaped)}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._space.domain.escaped = state["escaped"] if self._space.comm.is_root else 0
