"""Motion moves the particles by a step of the integrator, or a few bodies by many at once."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.step.few_body import BatchLimits, Clock, FewBodies, StepsTaken
from ringsim_mpi.step.system import ParticleSystem


class Step(NamedTuple):
    """This is the step or substep that has just been taken, with the time at its end."""

    number: int
    time: float
    dt: float
    is_last: bool = True
    """A substep is the last if it ends the step of this number."""


class Motion:
    """`integrator_of(dt)` makes the integrator. `few` is None where something must happen in Python at every step."""

    def __init__(
        self, system: ParticleSystem, integrator_of: Callable[[float], Integrator], few: FewBodies | None
    ) -> None:
        self._system, self._integrator_of, self._few = system, functools.lru_cache(4)(integrator_of), few
        self._count = 0

    def takes_batches(self) -> bool:
        return self._few is not None and self._few.are_few()

    def move(self, now: Clock, dt: float, batch: BatchLimits) -> StepsTaken:
        """Take a step of this length or, with few bodies, up to a batch of them."""
        taken = self._take_steps(now.time == 0, now, dt, batch)
        self._count = self._system.space.count() if self._system.memory else 0
        return taken

    def forget_lost(self, step: Step) -> None:
        """Prime the integrator again if the step's operations have removed particles."""
        if self._count and self._system.space.count() < self._count:
            self.prime(step.time, step.dt)

    def prime(self, time: float, dt: float) -> None:
        """Find again what one step hands to the next, as particles have come or gone."""
        if self._system.memory:
            self._system.space.note_moved()
            self._take_steps(True, Clock(0, time, False), dt, BatchLimits(0))

    def _take_steps(self, primes: bool, now: Clock, dt: float, batch: BatchLimits) -> StepsTaken:
        system, integrator = self._system, self._integrator_of(dt)
        system.store.update_sources()
        system.copy_of_few = None
        if self._few and self.takes_batches():
            return self._few.advance(integrator, primes, now, batch)
        system.step_start, system.step_length, system.is_priming = now.time, dt, primes
        if primes:
            integrator.prime(system, now.time)
        system.is_priming = False
        dt = integrator.step(system, now.time) if batch.most else 0.0
        return StepsTaken(min(batch.most, 1), now.after(1, now.time, dt), dt)
