"""Moving the particles: a step of the integrator, or for a few bodies many at once."""

import math

from ringsim_mpi.integrators.scheme import Integrator
from ringsim_mpi.step.few_body import Clock, FewBodies, Stretch
from ringsim_mpi.step.operations import Step
from ringsim_mpi.step.system import ParticleSystem


class Motion:
    """`few` is None where something must happen in Python at every step."""

    def __init__(self, system: ParticleSystem, integrator: Integrator, few: FewBodies | None, is_fixed: bool) -> None:
        self._system, self._integrator, self._few, self._is_fixed = system, integrator, few, is_fixed
        self._count = 0

    def move(self, steps: int, time: float, most: int, until: float) -> Step:
        """From the end of step number `steps`."""
        space, builds = self._system.space, self._system.space.builds
        taken, time, dt = self._stretch(steps == 0, Clock(steps, time, self._is_fixed), most, until)
        self._count = space.count() if self._system.memory else 0
        return Step(steps + taken, time, dt, builds)

    def forget_lost(self, step: Step) -> None:
        """The last operation."""
        if self._count and self._system.space.count() < self._count:
            self.prime(step.time)

    def prime(self, time: float) -> None:
        """Particles have come or gone, so what one step hands to the next is found again."""
        if self._system.memory:
            self._stretch(primes=True, now=Clock(0, time, self._is_fixed), most=0)

    def _stretch(self, primes: bool, now: Clock, most: int, until: float = math.inf) -> Stretch:
        system, integrator = self._system, self._integrator
        system.store.update_sources()
        if self._few is not None and self._few.are_few():
            return self._few.advance(integrator, primes, now, most, until)
        if primes:
            integrator.prime(system, now.time)
        dt = integrator.step(system, now.time) if most else 0.0
        return Stretch(min(most, 1), now.after(1, now.time, dt), dt)
