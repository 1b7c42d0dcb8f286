"""Hard spheres are found by overlap or by their paths, and bounced after each step (Rein & Liu 2012, section 5)."""

import functools
import math
from typing import Any, NamedTuple

from ringsim_mpi.collisions.flights import Flights
from ringsim_mpi.collisions.impact import Encounter, Material, impact, refusals_of_material
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import Restitution, RestitutionLaw
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, overlap_share, push_apart, relative_motion, time_since_contact
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space


class Bounce(NamedTuple):
    """With `look_back`, a pair bounces where its straight paths first touched, and moves on from there."""

    restitution: Restitution
    surface: Any
    lattice: Lattice
    look_back: float

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        apart, velocity = relative_motion(bodies, self.lattice, a, b)
        ago = 0.0
        if self.look_back:
            ago = time_since_contact(apart, velocity, bodies.radius[a] + bodies.radius[b], self.look_back)
            apart = add_scaled(apart, velocity, -ago)
        distance = math.sqrt(dot(apart, apart))
        overlap = overlap_share(bodies, a, b, distance) if ago >= 0.0 else 0.0
        # Coincident centres have no normal. They give 0 here, and drift apart or stay as they are.
        if dot(apart, velocity) >= 0.0 or ago < 0.0:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, overlap)

        share_a, share_b, mass = mass_shares(bodies.mass[a], bodies.mass[b])
        encounter = Encounter(apart, velocity, distance, bodies.radius[a], bodies.radius[b], share_a, share_b, mass)
        change, done = impact(self.restitution, self.surface, self.lattice.omega, encounter, a, b)
        push_apart(bodies.velocity, a, b, change, share_a, share_b)
        if ago:
            push_apart(bodies.position, a, b, scaled(change, ago), share_a, share_b)
        return ContactTotals(done.impacts, done.transport, done.dissipated, done.virial, overlap)


class HardSpheres(ContactModel):
    is_instant = sinks = True
    refusals = staticmethod(refusals_of_material)
    _skin_factor = 1.0

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._resolver = Resolver(seed, space, self.neighbours, self.tally)
        self._material, self._flights = (
            Material(settings, space, law),
            Flights(space, self.neighbours, self._skin_factor),
        )

    def collide(self, step: int, time: float, dt: float) -> None:
        look_back = self._play_flights(step, time, dt)
        with self._space.watch.phase("collision search"):
            self.neighbours.find(time, look_back)
        with self._space.watch.phase("collisions"):
            self._bounce(step, time, dt if self._settings.detection == "trajectory" else 0.0)

    def _play_flights(self, step: int, time: float, dt: float) -> float:
        """Bounce any fast spheres, and return how far back the other impacts must be sought."""
        if self._settings.detection == "overlap":
            return 0.0
        with self._space.watch.phase("collision search"):
            return self._flights.play(time, dt, functools.partial(self._bounce, step))

    def _bounce(self, step: int, time: float, look_back: float) -> None:
        material = self._material
        law = Bounce(material.restitution, material.surface(), self._space.box.lattice(time), look_back)
        self._resolver.resolve(law, step)
        material.raise_if_failed()
