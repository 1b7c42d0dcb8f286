"""A pair of hard spheres that has met during a step bounces where it first touched, and moves on from there."""

import math
from typing import Any, NamedTuple

from ringsim_mpi.collisions.impact import Encounter, impact
from ringsim_mpi.collisions.restitution import Restitution
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.flow import frame_acceleration
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, inline, method
from ringsim_mpi.kernels.triples import ZERO, Triple, add, add_scaled, column, difference, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, overlap_share, push_apart, relative_motion, time_since_contact
from ringsim_mpi.particles.store import Bodies


class Paths(NamedTuple):
    """Followed back for `dt` from the step's end, each row moves on a parabola, or else on a straight line."""

    lattice: Lattice
    dt: float
    omega: float
    omega_z: float
    pull: Floats
    """Each row's mean acceleration, but for the rotating frame's forces. It is empty if paths are straight."""


class Rebound(NamedTuple):
    restitution: Restitution
    surface: Any
    paths: Paths
    sees_passes: bool
    """If true, spheres that have passed right through each other bounce too."""

    @method
    def time_since_impact(self, path: tuple[Triple, Triple, Triple], touching: float, slowest: float) -> float:
        """Return the impact's age; negative if none was faster than `slowest` and than what falling has added since."""
        apart, velocity, acceleration = path
        dt = self.paths.dt
        if_straight = time_since_contact(apart, velocity, touching, dt)
        if if_straight < 0.0 or not (self.sees_passes or dot(apart, apart) < touching * touching):
            return -1.0
        ago = max(time_since_contact(apart, add_scaled(velocity, acceleration, -0.5 * if_straight), touching, dt), 0.0)
        lever = add_scaled(apart, velocity, -ago)
        least = max(slowest * touching, -dot(lever, acceleration) * ago)
        return float(ago) if -dot(lever, add_scaled(velocity, acceleration, -ago)) > least else -1.0

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        paths = self.paths
        apart, velocity, acceleration = path = relative_path(bodies, paths, a, b)
        overlap = 0.0 if len(paths.pull) else _depth_when_met(bodies, a, b, apart, velocity, paths.dt)
        ago = self.time_since_impact(path, bodies.radius[a] + bodies.radius[b], 0.0)
        if ago < 0.0:  # Coincident centres come here too, as they have no normal.
            return ContactTotals(0.0, 0.0, 0.0, 0.0, overlap)
        lever = add_scaled(apart, velocity, -ago)
        sizes = math.sqrt(dot(lever, lever)), bodies.radius[a], bodies.radius[b]
        share_a, share_b, mass = mass_shares(bodies.mass[a], bodies.mass[b])
        encounter = Encounter(lever, add_scaled(velocity, acceleration, -ago), *sizes, share_a, share_b, mass)
        change, done = impact(self.restitution, self.surface, paths.lattice.omega, encounter, a, b)
        push_apart(bodies.position, a, b, scaled(change, ago), share_a, share_b)
        push_apart(bodies.velocity, a, b, with_coriolis(change, ago, paths.omega), share_a, share_b)
        return ContactTotals(done.impacts, done.transport, done.dissipated, done.virial, overlap)


@inline
def _depth_when_met(bodies: Bodies, a: int, b: int, apart: Triple, velocity: Triple, dt: float) -> float:
    """Return the overlap with which a pair's straight paths began, as nothing else reports that."""
    ago = time_since_contact(apart, velocity, bodies.radius[a] + bodies.radius[b], dt)
    lever = add_scaled(apart, velocity, -ago)
    return overlap_share(bodies, a, b, math.sqrt(dot(lever, lever))) if ago >= 0.0 else 0.0


@inline
def relative_path(bodies: Bodies, paths: Paths, a: int, b: int) -> tuple[Triple, Triple, Triple]:
    """Return the position, velocity and acceleration of b relative to a."""
    apart, velocity = relative_motion(bodies, paths.lattice, a, b)
    pull = difference(column(paths.pull, b), column(paths.pull, a)) if len(paths.pull) else ZERO
    return with_frame(paths, apart, velocity, pull)


@inline
def with_frame(paths: Paths, apart: Triple, velocity: Triple, pull: Triple) -> tuple[Triple, Triple, Triple]:
    """Add the frame's forces. They are linear, so a pair's relative motion gives the difference of theirs."""
    return apart, velocity, add(pull, frame_acceleration(paths.omega, paths.omega_z, apart, velocity))


@inline
def with_coriolis(change: Triple, ago: float, omega: float) -> Triple:
    """Return what a change in velocity has become after a short while in the rotating frame."""
    return change[0] + 2.0 * omega * ago * change[1], change[1] - 2.0 * omega * ago * change[0], change[2]
