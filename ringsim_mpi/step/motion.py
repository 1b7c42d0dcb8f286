"""Motion moves the particles by a step of the integrator, or a few bodies by many at once."""

import math
from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.step.few_body import Clock, FewBodies, StepsTaken
from ringsim_mpi.step.system import ParticleSystem


class Step(NamedTuple):
    """This is the step that has just been taken, with the time at its end."""

    number: int
    time: float
    dt: float


class Motion:
    """`few` is None where something must happen in Python at every step."""

    def __init__(self, system: ParticleSystem, integrator: Integrator, few: FewBodies | None, is_fixed: bool) -> None:
        self._system, self._integrator, self._few, self._is_fixed = system, integrator, few, is_fixed
        self._count = 0

    def move(self, steps: int, time: float, most: int, until: float) -> Step:
        """Take up to `most` steps from the end of step number `steps`, and return the last."""
        taken, time, dt = self._take_steps(steps == 0, Clock(steps, time, self._is_fixed), most, until)
        self._count = self._system.space.count() if self._system.memory else 0
        return Step(steps + taken, time, dt)

    def forget_lost(self, step: Step) -> None:
        """Prime the integrator again if the step's operations have removed particles."""
        if self._count and self._system.space.count() < self._count:
            self.prime(step.time)

    def prime(self, time: float) -> None:
        """Find again what one step hands to the next, as particles have come or gone."""
        if self._system.memory:
            self._system.space.note_moved()
            self._take_steps(primes=True, now=Clock(0, time, self._is_fixed), most=0)

    def _take_steps(self, primes: bool, now: Clock, most: int, until: float = math.inf) -> StepsTaken:
        system, integrator = self._system, self._integrator
        system.store.update_sources()
        if self._few is not None and self._few.are_few():
            return self._few.advance(integrator, primes, now, most, until)
        if primes:
            system.is_priming = True
            integrator.prime(system, now.time)
        system.is_priming = False
        dt = integrator.step(system, now.time) if most else 0.0
        return StepsTaken(min(most, 1), now.after(1, now.time, dt), dt)
