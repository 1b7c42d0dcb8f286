"""Hard spheres are found by overlap or by their paths, and bounced after each step (Rein & Liu 2012, section 5)."""

from collections.abc import Iterator
from typing import Any

from ringsim_mpi.collisions.flights import Flights
from ringsim_mpi.collisions.impact import refusals_of_material, surface_of
from ringsim_mpi.collisions.model import ContactFigures, ContactModel, Fault
from ringsim_mpi.collisions.rebound import Paths, Rebound
from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.kernels import kernel
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_DEEPEST_OVERLAP = 0.5
_MOST_IMPACTS_A_STEP = 1.0


class HardSpheres(ContactModel):
    refusals = staticmethod(refusals_of_material)
    _skin_factor: float = 1.0
    _surface: Any
    _resolver: Resolver
    _flights: Flights

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._surface = surface_of(settings, space)
        self._resolver = Resolver(seed, space, self.neighbours, space.store.motion, self.tally)
        self._flights = Flights(space, self.neighbours, self._skin_factor)

    @classmethod
    def faults(cls, settings: Collisions, figures: ContactFigures) -> Iterator[Fault]:
        if figures.overlap > _DEEPEST_OVERLAP and not cls.can_rest:
            # Under their own weight, plain hard spheres go on sinking at any step that one could afford.
            sunken = f"hard spheres sink into each other, by up to {figures.overlap:.0%} of a radius"
            yield Fault(
                "overlap", f"{sunken}: set collisions.lasting = true{' and' if figures.has_gravity else ', or'}"
            )
        if (impacts := figures.impacts_a_step) > _MOST_IMPACTS_A_STEP:
            yield Fault(
                "long-step", f"the step is too long for the collision rate, at {impacts:.2g} impacts a particle:"
            )

    @kernel
    def impacts_to_resolve(self) -> float:
        return self.tally.impacts()

    @kernel
    def collide(self, step: int, time: float, dt: float) -> None:
        self.neighbours.find(time, self._flights.play(self, step, time, dt) if self._follows_paths else 0.0)
        self.resolve_found(step, time, dt * self._follows_paths)

    @kernel
    def resolve_found(self, step: int, time: float, look_back: float) -> None:
        space = self._space
        space.watch.stamp(SEARCH)
        straight = Paths(space.box.lattice(time), look_back, 0.0, 0.0, space.store.acceleration.values[:0])
        surface = self._surface.with_spins(space.store.spin.values)
        self._resolver.resolve(Rebound(self._restitution, surface, straight, True), step)
        space.watch.stamp(COLLISIONS)
