"""A step moves the particles, and then does each operation in turn. The pace may cut it into substeps that do so."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ringsim_mpi.diagnostics.sampler import Sampler
from ringsim_mpi.domain.boundary import NotFiniteError
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.step.cycle import Cycle
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.few_body import BatchLimits, Clock
from ringsim_mpi.step.motion import Motion, Step
from ringsim_mpi.step.operations.operation import Operation, Parts
from ringsim_mpi.step.pace import Pace, Stretch


class Stepper:
    def __init__(
        self, parts: Parts, motion: Motion, pace: Pace, operations: Sequence[Operation], cycle: Cycle | None
    ) -> None:
        self.steps, self.time, self.parts, self.meter = 0, 0.0, parts, parts.meter
        self._space, self._motion, self._operations = parts.space, motion, operations
        self._dt, self._is_fixed = parts.scenario.dt, not parts.scenario.time.tolerance
        self.pace, self.cycle = pace, cycle
        self._stateful: list[Sampler | Editor | Pace | Operation | Cycle] = [parts.sampler, parts.editor, pace]
        self._stateful += [*operations, cycle] if cycle else operations

    def advance(self, most: int, until: float = math.inf) -> None:
        """Take a step; with few bodies, up to `most`, ending with the first to reach the time `until`."""
        self.take_in_edits()
        self.parts.editor.forget()
        self.meter.start()
        with self._naming_step(self.steps + 1):
            stretch = self._next_stretch(self.time, self._dt)
        if stretch.substeps == 1 and stretch.ends_step:
            step = self._take(Clock(self.steps, self.time, self._is_fixed), self._dt, self._batch(most, until))[0]
        else:
            step = self._take_substeps(stretch)
        if not step.time > self.time:
            raise RingsimError(f"in step {step.number}, a close encounter made the step too short to advance time")
        self.meter.stop(step.number - self.steps)
        self.steps, self.time = step.number, step.time

    def _batch(self, most: int, until: float) -> BatchLimits:
        if most == 1 or not self._motion.takes_batches() or self.parts.contacts.remembers_contacts():
            return BatchLimits(1)
        return BatchLimits(min(most, self.pace.most_steps()), until, self.pace.rules_for_batch())

    def _take_substeps(self, stretch: Stretch) -> Step:
        time, left = self.time, self._dt
        while True:
            due = stretch.substeps
            while due:
                step, taken = self._take(
                    Clock(self.steps, time, False), stretch.dt, BatchLimits(due), stretch.ends_step
                )
                time, due = step.time, due - taken
            if stretch.ends_step:
                return step
            left -= stretch.substeps * stretch.dt
            with self._naming_step(self.steps + 1):
                stretch = self._next_stretch(time, left)

    def _next_stretch(self, time: float, left: float) -> Stretch:
        with self._space.watch.phase("integration"):
            return self.pace.next_stretch(time, left)

    def _take(self, now: Clock, dt: float, batch: BatchLimits, may_end_step: bool | None = None) -> tuple[Step, int]:
        """Move the particles, and do the operations. Return the last step or substep, and how many were taken.

        `may_end_step` is None for whole steps. For substeps, it tells whether the batch's last one ends the step.
        """
        space = self._space
        with self._naming_step(self.steps + 1):
            for operation in self._operations:
                operation.begin(self.steps, now.time)
            if self.cycle:
                self.cycle.keep_trees(self.steps)
            else:
                space.discard_trees()
            with space.watch.phase("integration"):
                taken, time, dt = self._motion.move(now, dt, batch)
        if may_end_step is None:
            step = Step(self.steps + taken, time, dt)
        elif may_end_step and taken == batch.most:
            step = Step(self.steps + 1, (self.steps + 1) * self._dt, dt)
        else:
            step = Step(self.steps + 1, time, dt, is_last=False)
        with self._naming_step(step.number):
            for operation in self._operations:
                space.note_moved()
                operation(step)
            self._motion.forget_lost(step)
            with space.watch.phase("integration"):
                self.pace.note_taken(taken, dt, step.time)
        return step, taken

    @contextlib.contextmanager
    def _naming_step(self, number: int) -> Iterator[None]:
        try:
            yield
        except NotFiniteError as error:
            raise error.in_step(number) from None
        finally:
            self._space.note_moved()

    def note_edit(self) -> None:
        """Note that particles have been changed from outside. All ranks must be told."""
        self.pace.note_edit()
        if self.cycle:
            self.cycle.note_edit()

    @contextlib.contextmanager
    def observing(self) -> Iterator[None]:
        """Let a block look at the particles between steps, in trees that all looks at one state share."""
        try:
            if self._space.comm.total(self._space.store.is_lent):
                self._space.note_moved()
            self._space.trees(self.time)
            yield
        except NotFiniteError as error:
            raise error.in_step(self.steps) from None

    def state(self) -> dict[str, Any]:
        return {key: value for part in self._stateful for key, value in part.state().items()}

    def restore(self, steps: int, time: float, state: Mapping[str, Any]) -> None:
        self.steps, self.time = steps, time
        for part in self._stateful:
            part.restore(state)

    def take_in_edits(self) -> None:
        if self.parts.editor.has_changed_anything:
            self._motion.prime(self.time, self._dt)
            self.note_edit()
