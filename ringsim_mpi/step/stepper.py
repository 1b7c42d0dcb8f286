"""The step: move the particles, and then do each operation in turn."""

import contextlib
import math
from collections.abc import Iterator, Sequence

from ringsim_mpi.domain.boundary import NotFiniteError
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.motion import Motion
from ringsim_mpi.step.operations import Operation
from ringsim_mpi.tree.space import Space


class Stepper:
    def __init__(
        self, space: Space, meter: Meter, motion: Motion, operations: Sequence[Operation], editor: Editor
    ) -> None:
        self.steps, self.time, self.meter, self.editor = 0, 0.0, meter, editor
        self._space, self._motion, self._operations = space, motion, operations

    def take_in_edits(self) -> None:
        if self.editor.has_changed_anything:
            self._motion.prime(self.time)

    def advance(self, most: int, until: float = math.inf) -> None:
        """Take a step; with few bodies, up to `most`, ending with the first to reach the time `until`."""
        self.take_in_edits()
        self.editor.forget()
        self.meter.start()
        number = self.steps + 1
        try:
            with self._space.watch.phase("integration"):
                step = self._motion.move(self.steps, self.time, most, until)
            number = step.number
            for operation in self._operations:
                operation(step)
        except NotFiniteError as error:
            raise error.in_step(number) from None
        if not step.time > self.time:
            raise RingsimError(f"in step {number}, a close encounter made the step too short to advance time")
        self.meter.stop(number - self.steps)
        self.steps, self.time = step.number, step.time


@contextlib.contextmanager
def naming_step(step: int) -> Iterator[None]:
    try:
        yield
    except NotFiniteError as error:
        raise error.in_step(step) from None
