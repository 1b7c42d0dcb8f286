"""A run stops when mergers have made a sphere too large for a box that repeats."""

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class StopIfOutgrown(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.accretes and parts.scenario.repeats

    def __call__(self, step: Step) -> None:
        if lack := self._space.box.lack_of_room(self._space.largest_radius()):
            raise RingsimError(f"in step {step.number}, a sphere has outgrown the box by mergers; {lack}")
