"""The soft-sphere model finds the pairs that could touch, runs the substeps, and writes the result back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.cohesion import cohesive_pull
from ringsim_mpi.collisions.model import OPTIONAL_LAWS, ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.rolling import resists_turning
from ringsim_mpi.collisions.soft.forces import SpringForces
from ringsim_mpi.collisions.soft.springs import TOLERATED, Spring, SpringModel, crowding_of, spring_of
from ringsim_mpi.collisions.soft.step import SoftStep
from ringsim_mpi.collisions.soft.subcycle import Substeps
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.triples import dot
from ringsim_mpi.neighbours.geometry import mass_shares, relative_motion
from ringsim_mpi.neighbours.history import Component, Partners, find_slot, keeper_first, read
from ringsim_mpi.parallel.stopwatch import COLLISIONS
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_MOST_SUBSTEPS = 2**44
"""Substeps are whole numbers, so time always advances; beyond 2⁴⁴ a step, a substep's time would lose its digits."""


class SoftSpheres(SpringModel):
    laws = OPTIONAL_LAWS
    _step: SoftStep
    _softness: float = 1.0
    """The springs that left the present overlaps had this share of the present stiffness."""
    _takes_substeps: bool
    _stiffens: bool
    _steps_per_contact: float
    _crowding: float

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._takes_substeps = bool(settings.substeps)
        self._stiffens = bool(settings.stiffen)
        self._steps_per_contact = settings.steps_per_contact
        self._crowding = crowding_of(settings)
        self._step = SoftStep(settings, space, self.neighbours, self.tally, self.spring.follows_speed or self._stiffens)

    @classmethod
    def with_jerk(cls) -> type[ContactModel]:
        return SpringForces

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        return 1400 + 550 * resists_turning(settings) if settings.friction else 1000

    @kernel
    def longest_step(self) -> float:
        return math.inf if self._takes_substeps else self._longest_substep()

    def require_resolved(self, dt: float) -> None:
        self.clock(dt)
        if not self._settings.substeps:
            self._require_steps_in_contact(dt, "collisions.substeps = true")
            stable = self.spring.stable_substep(self._smallest_radius(), crowding_of(self._settings))
            if dt > stable and self._space.comm.is_root:
                remedy = f"set time.dt to {stable:.3g} or less, or use collisions.substeps = true"
                warn("soft-step", f"on steps of {dt:.3g}, densely packed soft spheres heat up: {remedy}")

    def take_over(self, impact_speed: float | None) -> None:
        if impact_speed is None and self._settings.stiffen:
            self._softness = 0.0  # A packing's overlaps are no load, and must not throw it apart.
        elif impact_speed and impact_speed < self.impact_speed:
            former = spring_of(self._settings, impact_speed, self._law, self._users_law)
            self._soften_history((former.frequency / self.spring.frequency) ** 2)

    def state(self) -> dict[str, Any]:
        return {"springs": {"impact_speed": self.impact_speed, "softness": self._softness}}

    def restore(self, state: Mapping[str, Any]) -> None:
        if saved := state.get("springs"):
            self._make_springs(saved["impact_speed"])
            self._softness = saved["softness"]

    @kernel
    def collide(self, step: int, time: float, dt: float) -> None:
        self.tally.begin_step()
        while True:
            self._step.play(step, time, self.clock(dt), self.spring, self.impact_speed, self._softness)
            if not (self._takes_substeps and self._stiffen()):
                break
        self._step.finish(self.spring)
        self._softness = 1.0
        if not self._takes_substeps:  # Only the pace can shorten the step, and so only the next one.
            self._stiffen()
        self._space.watch.stamp(COLLISIONS)

    @kernel
    def clock(self, dt: float) -> Substeps:
        needed = max(dt / self._longest_substep(), 1.0) if self._takes_substeps else 1.0
        if needed > _MOST_SUBSTEPS:
            self._refuse_substeps(dt, needed)
        return Substeps(dt, math.ceil(needed), dt / math.ceil(needed))

    def stored_energies(self) -> Floats:
        store, pairs = self._space.store, self.neighbours.pairs.rows()
        ids = store.bodies.id[pairs]
        pairs = pairs[(pairs[:, 1] < store.count) | (ids[:, 0] < ids[:, 1])]
        slack, energies = np.zeros((2, len(pairs)))
        if len(self._step.slack.values):
            _find_slack(store.bodies, self._step.partners.ints, self._step.slack.values, pairs, slack)
        _find_stored_energies(self.spring, store.bodies, self._space.box.lattice(0.0), pairs, slack, energies)
        return energies

    def binding_energy(self, time: float) -> float:
        if not self._settings.cohesion:
            return 0.0
        self.neighbours.find(time)
        return exact_totals(self._space.comm, self.stored_energies())[0]

    @kernel
    def _longest_substep(self) -> float:
        """Return a substep that resolves the briefest contact, and keeps a dense pack stable."""
        radius = self._smallest_radius()
        resolving = self.spring.contact_time(radius) / self._steps_per_contact
        return min(resolving, self.spring.stable_substep(radius, self._crowding))

    def _refuse_substeps(self, dt: float, needed: float) -> None:
        raise InputError(
            f"a substep lasts {dt / needed:.3g}, too briefly to advance a step of {dt:.3g}: "
            f"take a step of at most {dt * _MOST_SUBSTEPS / needed:.3g}, or lower collisions.impact_speed"
        )

    @kernel
    def _stiffen(self) -> bool:
        """Make the springs anew if a contact was too fast or too deep for them, and tell whether one was."""
        speed = self._space.wire.largest(self._step.speed_asked_for()) if self._stiffens else 0.0
        if not speed > TOLERATED * self.impact_speed:
            return False
        former = self.spring.frequency
        self._make_springs(speed)
        self._soften_history((former / self.spring.frequency) ** 2)
        return True

    def _soften_history(self, share: float) -> None:
        """Keep each contact's forces, which springs with this share of the present stiffness have left."""
        self._softness *= share
        for block in self._step.of_friction:
            block.values[...] *= share


@kernel
def _find_slack(bodies: Bodies, partners: Partners, remembered: Component, pairs: Ints, slack: Floats) -> None:
    for k, (a, b) in enumerate(pairs):
        keeper, other = keeper_first(bodies, partners, a, b)
        slack[k] = read(remembered, keeper, find_slot(partners, keeper, bodies.id[other]))


@kernel
def _find_stored_energies(
    spring: Spring, bodies: Bodies, lattice: Lattice, pairs: Ints, slack: Floats, energies: Floats
) -> None:
    for k, (a, b) in enumerate(pairs):
        apart, _ = relative_motion(bodies, lattice, a, b)
        radius_a = bodies.radius[a]
        radius_b = bodies.radius[b]
        mass = mass_shares(bodies.mass[a], bodies.mass[b])[2]
        depth, smaller = radius_a + radius_b - math.sqrt(dot(apart, apart)), min(radius_a, radius_b)
        energies[k] = 0.0
        if depth > 0.0 and smaller > 0.0:
            pull = cohesive_pull(spring.cohesion, radius_a, radius_b, mass)
            energies[k] = mass * (0.5 * (spring.frequency * max(depth - slack[k], 0.0) / smaller) ** 2 - pull * depth)
