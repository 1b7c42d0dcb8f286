"""A run stops when mergers have made a sphere too large for a box that repeats."""

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import kernel
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class StopIfOutgrown(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.accretes and parts.scenario.repeats

    @kernel
    def after_move(self, step: Step) -> None:
        if self._have_rows_changed():
            self._require_room(step)

    def _require_room(self, step: Step) -> None:
        if lack := self._space.box.lack_of_room(self._space.largest_radius()):
            raise RingsimError(f"in step {step.number}, a sphere has outgrown the box by mergers; {lack}")
