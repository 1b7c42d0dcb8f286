"""Under the Hermite scheme, soft contacts are forces with a jerk, and have no substeps (Rotter 2023, section 2.2)."""

import math
from typing import NamedTuple

from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.soft.dashpot import ratio_at
from ringsim_mpi.collisions.soft.springs import BLEND_RANGE, Spring, SpringModel
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, method
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, push_apart, relative_motion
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
    adds_jerk = True

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._resolver = Resolver(seed, space, self.neighbours, self.tally)
        space.store.add_block(_FASTEST)

    def longest_step(self) -> float:
        return self._spring.duration(self._smallest_radius()) / _STEPS_A_CONTACT

    def require_resolved(self, dt: float) -> None:
        self._require_steps_in_contact(dt, "another integrator")

    def add_with_jerk(self, time: float, acceleration: str, jerk: str, dt: float) -> None:
        """Add the contacts' acceleration and jerk, for a step of this length, to the two blocks of these names."""
        space, blocks = self._space, self._space.store.blocks
        blocks[_FASTEST][_BEFORE], blocks[_FASTEST][_NOW] = blocks[_FASTEST][_NOW], 0.0
        with space.watch.phase("collision search"):
            self.neighbours.find_near(time, 0.0, 0.0, 1 + BLEND_RANGE * self._spring.blend)
        with space.watch.phase("collisions"):
            changed = acceleration, jerk, _FASTEST
            law = _Push(self._spring, space.box.lattice(time), dt, *(blocks[name] for name in changed))
            self._resolver.resolve(law, 0, changes=changed)
        self._raise_if_failed()
