"""The stepper takes steps in compiled code, and returns to Python only when it is asked to or has run for a while."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ringsim_mpi.domain.boundary import NotFiniteError
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.kernels import Compiled, inline, kernel
from ringsim_mpi.kernels.intrinsics import read_clock
from ringsim_mpi.parallel.stopwatch import INTEGRATION
from ringsim_mpi.parallel.wire import WALL_CLOCK
from ringsim_mpi.step.cycle import Cycle
from ringsim_mpi.step.hooks import Hooks, Step, having
from ringsim_mpi.step.operations.operation import Operation, Parts
from ringsim_mpi.step.pace import Pace
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import Space

_STEPS_BETWEEN_VOTES, _STEPS_IF_FEW = 32, 256


class Stepper(Compiled):
    steps: int
    time: float
    pace: Pace
    cycle: Cycle
    longest_stretch: float = 0.1
    """After so many seconds the stepper returns, so that Python hears signals."""
    slow_step: float = 0.02
    """Ranks compare their clocks now and then or, if a step takes over so many seconds, after each."""
    _space: Space
    _system: ParticleSystem
    _integrator: Integrator
    _before_move: Sequence[Hooks]
    _after_move: Sequence[Hooks]
    _dt: float
    _is_slow: bool = True

    def __init__(
        self, parts: Parts, integrator: Integrator, pace: Pace, cycle: Cycle, operations: Sequence[Operation]
    ) -> None:
        self.parts = parts
        self.pace = pace
        self.cycle = cycle
        self._space = parts.space
        self._system = parts.system
        self._integrator = integrator
        self._before_move = having("before_move", operations)
        self._after_move = having("after_move", operations)
        self._dt = parts.scenario.dt
        self._stateful: list[Any] = [parts.contacts, parts.sampler, parts.editor, pace, cycle, *operations]
        parts.system.take_hooks(operations)

    def advance(self, last_step: int, until: float = math.inf) -> None:
        """Take one step or more. Go no further than the `last_step`, or the first to reach the time `until`."""
        parts, before = self.parts, self.steps
        self.take_in_edits()
        parts.editor.forget()
        self._space.store.recall()
        parts.meter.start()
        try:
            self._advance(last_step, until)
        except NotFiniteError as error:
            raise error.in_step(self.steps + 1) from None
        finally:
            self._space.watch.is_detailed = False
            parts.meter.stop(self.steps - before)
            parts.contacts.raise_if_failed()

    def note_edit(self, time: float) -> None:
        """Note that particles have been changed from outside. All ranks must be told."""
        self._space.store.recall()
        self._space.discard_trees()
        self.pace.is_stale = True
        try:
            self._space.trees(time)
        except NotFiniteError as error:
            raise error.in_step(self.steps) from None
        if self.steps:
            self._prime(time, self._dt)

    def take_in_edits(self) -> None:
        if self.parts.editor.has_changed_anything:
            self.note_edit(self.time)

    def state(self) -> dict[str, Any]:
        return {key: value for part in (self._space, *self._stateful) for key, value in part.state().items()}

    def restore(self, steps: int, time: float, state: Mapping[str, Any]) -> None:
        self.steps = steps
        self.time = time
        for part in self._stateful:
            part.restore(state)

    @kernel
    def _advance(self, last_step: int, until: float) -> None:
        space = self._space
        started = read_clock(WALL_CLOCK)
        first = self.steps
        space.watch.is_detailed = not space.is_gathered  # For a few bodies, the clock would cost as much as the step.
        space.watch.start()
        while True:
            self._take_step()
            if self.steps >= last_step or self.time >= until:
                break
            if self._is_slow or self.steps % (_STEPS_IF_FEW if space.is_gathered else _STEPS_BETWEEN_VOTES) == 0:
                seconds = space.wire.largest(read_clock(WALL_CLOCK) - started)
                self._is_slow = seconds > self.slow_step * (self.steps - first)
                if seconds > self.longest_stretch:
                    break
        space.trees(self.time)
        space.watch.book(INTEGRATION)

    @inline
    def _take_step(self) -> None:
        """Take a step, in as many runs of equal substeps as the pace asks for."""
        time, left = self.time, self._dt
        while True:
            substeps, dt, ends_step = self.pace.next_run(time, left)
            for substep in range(1, substeps + 1):
                time = self._take_substep(time, dt, ends_step and substep == substeps)
            if ends_step:
                break
            left -= substeps * dt
        if not time > self.time:
            self._refuse_standstill()
        self.steps += 1
        self.time = time

    @kernel
    def _take_substep(self, time: float, dt: float, is_last: bool) -> float:
        """Move the particles, let the operations act, and return the time at the end."""
        space, system = self._space, self._system
        self.cycle.keep_trees(self.steps, time, dt)
        for hooks in self._before_move:
            hooks.before_move(self.steps, time)
        if time == 0.0:
            self._prime(time, dt)
        system.step_start, system.step_length = time, dt
        dt = self._integrator.step(system, time, dt)
        space.watch.stamp(INTEGRATION)

        # A fixed step ends at a product, which gathers no rounding.
        time = (self.steps + 1) * self._dt if is_last and not self._integrator.tolerance else time + dt
        step = Step(self.steps + 1, time, dt, is_last)
        discards = space.discards
        particles = space.total
        for hooks in self._after_move:
            if not hooks.every or (is_last and step.number % hooks.every == 0):
                hooks.after_move(step)
                space.watch.stamp(hooks.phase)
        if space.discards != discards:
            self.pace.is_stale |= space.total > particles
            self._prime(time, dt)
        self.pace.note_substep(time, dt)
        return time

    @kernel
    def _prime(self, time: float, dt: float) -> None:
        system = self._system
        system.step_start, system.step_length = time, dt
        system.is_priming = True
        self._integrator.prime(system, time)
        system.is_priming = False

    def _refuse_standstill(self) -> None:
        raise RingsimError(f"in step {self.steps + 1}, a close encounter made the step too short to advance time")
