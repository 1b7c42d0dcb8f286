"""Under the Hermite scheme, soft contacts are forces with a jerk, and have no substeps (Rotter 2023, section 2.2)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.soft.dashpot import ratio_at
from ringsim_mpi.collisions.soft.springs import BLEND_RANGE, Spring, SpringModel
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, kernel, method
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, push_apart, relative_motion
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.particles.blocks import Block, Blocks
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_FASTEST = "fastest_closing"
"""Each particle has the fastest closing of any contact that it is in: as of the last step, and as of this one."""
_BEFORE, _NOW = 0, 1
_STEPS_A_CONTACT = 100
"""The dashpot's jump makes the error first order. With so many steps, the restitution is right within 2%."""


class _Push(NamedTuple):
    spring: Spring
    lattice: Lattice
    dt: float
    """The push counts in the tally for this long."""
    acceleration: Floats
    jerk: Floats
    fastest: Floats

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        apart, velocity = relative_motion(bodies, self.lattice, a, b)
        distance, smaller = math.sqrt(dot(apart, apart)), min(bodies.radius[a], bodies.radius[b])
        overlap, width = bodies.radius[a] + bodies.radius[b] - distance, self.spring.blend * smaller
        if overlap <= -BLEND_RANGE * width or distance * smaller == 0.0:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)

        share_a, share_b, mass = mass_shares(bodies.mass[a], bodies.mass[b])
        normal = scaled(apart, 1.0 / distance)
        closing = -dot(normal, velocity)
        turning = scaled(add_scaled(velocity, normal, closing), 1.0 / distance)
        stiffness = (self.spring.frequency / smaller) ** 2
        damping = self.spring.damping / smaller
        if self.spring.follows_speed:
            speed = max(closing, min(self.fastest[_BEFORE, a], self.fastest[_BEFORE, b]))
            for row in (a, b):
                self.fastest[_NOW, row] = max(self.fastest[_NOW, row], speed)
            damping = 2.0 * ratio_at(self.spring.dashpot, speed) * self.spring.frequency / smaller if speed else 0.0
        weight = 1.0 / (1.0 + math.exp(-4.0 * overlap / width)) if width else 1.0
        push = weight * (stiffness * overlap + damping * closing)
        if push < 0.0 and not self.spring.pulls:
            return ContactTotals(
                0.0, 0.0, -mass * weight * stiffness * overlap * closing * self.dt, 0.0, overlap / smaller
            )
        # The dashpot's part needs the pair's acceleration, of which this contact's own is nearly all.
        growth = weight * (stiffness * closing - damping * (push + distance * dot(turning, turning)))
        if width:
            growth += push * (1.0 - weight) * 4.0 * closing / width
        push_apart(self.acceleration, a, b, scaled(normal, push), share_a, share_b)
        push_apart(self.jerk, a, b, add_scaled(scaled(normal, growth), turning, push), share_a, share_b)
        is_new, lost = 0.0 < overlap <= closing * self.dt, mass * weight * damping * closing * closing * self.dt
        return ContactTotals(1.0 * is_new, 0.0, lost, mass * distance * push * self.dt, overlap / smaller)


class SpringForces(SpringModel):
    _resolver: Resolver
    _fastest: Block

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._fastest = space.store.block(_FASTEST)
        changed = Blocks(space.store.acceleration, space.store.jerk, self._fastest)
        self._resolver = Resolver(seed, space, self.neighbours, changed, self.tally)

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        if settings.stiffen:
            yield "under an integrator that needs the jerk, springs cannot stiffen"
        if settings.friction:
            yield "under an integrator that needs the jerk, soft contacts have no friction"
        yield from super().refusals(settings)

    @kernel
    def longest_step(self) -> float:
        return self.spring.contact_time(self._smallest_radius()) / _STEPS_A_CONTACT

    def require_resolved(self, dt: float) -> None:
        self._require_steps_in_contact(dt, "another integrator")

    @kernel
    def add_with_jerk(self, time: float, dt: float) -> None:
        space, store = self._space, self._space.store
        for row in range(store.count):
            self._fastest.values[_BEFORE, row] = self._fastest.values[_NOW, row]
            self._fastest.values[_NOW, row] = 0.0
        self.neighbours.find_near(time, 0.0, 0.0, 1 + BLEND_RANGE * self.spring.blend)
        space.watch.stamp(SEARCH)
        forces = store.acceleration.values, store.jerk.values, self._fastest.values
        self._resolver.resolve(_Push(self.spring, space.box.lattice(time), dt, *forces), 0)
        space.watch.stamp(COLLISIONS)
