"""Under the Hermite scheme, soft contacts are forces with a jerk, and have no substeps (Rotter 2023, section 2.2)."""

import math
from typing import NamedTuple

from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.soft.springs import (
    BLEND_RANGE,
    Spring,
    SpringModel,
    damping_of,
    require_resolved,
    smallest_radius,
    spring_of,
)
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, method
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, push_apart, relative_motion
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space


class _Push(NamedTuple):
    spring: Spring
    lattice: Lattice
    dt: float
    """The push counts in the tally for this long."""
    acceleration: Floats
    jerk: Floats

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        apart, velocity = relative_motion(bodies, self.lattice, a, b)
        distance, smaller = math.sqrt(dot(apart, apart)), min(bodies.radius[a], bodies.radius[b])
        overlap, width = bodies.radius[a] + bodies.radius[b] - distance, self.spring.blend * smaller
        if overlap <= -BLEND_RANGE * width or distance * smaller == 0.0:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)

        normal = scaled(apart, 1.0 / distance)
        closing = -dot(normal, velocity)
        turning = scaled(add_scaled(velocity, normal, closing), 1.0 / distance)
        stiffness = (self.spring.frequency / smaller) ** 2
        damping = damping_of(self.spring, 1.0, overlap / smaller, closing) / smaller
        weight = 1.0 / (1.0 + math.exp(-4.0 * overlap / width)) if width else 1.0
        push = weight * (stiffness * overlap + damping * closing)
        # The dashpot's part needs the pair's acceleration, of which this contact's own is nearly all.
        growth = weight * (stiffness * closing - damping * (push + distance * dot(turning, turning)))
        if width:
            growth += push * (1.0 - weight) * 4.0 * closing / width
        share_a, share_b, mass = mass_shares(bodies.mass[a], bodies.mass[b])
        push_apart(self.acceleration, a, b, scaled(normal, push), share_a, share_b)
        push_apart(self.jerk, a, b, add_scaled(scaled(normal, growth), turning, push), share_a, share_b)
        is_new, lost = 0.0 < overlap <= closing * self.dt, mass * weight * damping * closing * closing * self.dt
        return ContactTotals(1.0 * is_new, 0.0, lost, mass * distance * push * self.dt, overlap / smaller)


class SpringForces(SpringModel):
    adds_jerk = True

    def __init__(self, settings: Collisions, space: Space, seed: int, dt: float, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, dt, law)
        self._resolver = Resolver(seed, space, self.neighbours, self.tally)
        self._spring, self._dt = spring_of(settings, law), dt
        require_resolved(self._spring.duration(smallest_radius(space.forest)), dt, settings, "another integrator")

    def add_with_jerk(self, time: float, acceleration: str, jerk: str, is_priming: bool) -> None:
        """Add the contacts' acceleration and jerk to the two blocks of these names. Priming takes no time."""
        space = self._space
        with space.watch.phase("collision search"):
            self.neighbours.find_near(time, 0.0, 0.0, 1 + BLEND_RANGE * self._spring.blend)
        with space.watch.phase("collisions"):
            blocks, counted = space.store.blocks, 0.0 if is_priming else self._dt
            law = _Push(self._spring, space.box.lattice(time), counted, blocks[acceleration], blocks[jerk])
            self._resolver.resolve(law, 0, changes=(acceleration, jerk))
