"""This module gives the mean flow at one instant, and the forces of the rotating frame."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, method
from ringsim_mpi.kernels.simd import Real, maximum, minimum, sqrt
from ringsim_mpi.kernels.triples import Triple, add, difference, scaled
from ringsim_mpi.particles import Particles

MOST_TURN = 0.05
"""A neighbour search allows for a flow that turns by up to this many radians."""


class Flow(NamedTuple):
    """A flow is free motion in Hill's approximation, linear in x and y. It is zero in a frame that does not rotate.

    `yx` is ∂v_y/∂x, and so on. Keplerian shear has no other.
    """

    xx: float
    xy: float
    yx: float
    yy: float
    omega: float

    @method
    def velocity_at(self, position: Triple) -> Triple:
        x, y, _ = position
        return self.xx * x + self.xy * y, self.yx * x + self.yy * y, 0.0

    @method
    def pull_at(self, position: Triple) -> Triple:
        x, y, _ = frame_acceleration(self.omega, 0.0, position, self.velocity_at(position))
        return x, y, 0.0

    @method
    def steepness(self) -> float:
        """Bound how much the flow differs between two points, over their distance, with room for its own change."""
        return math.sqrt(self.xx**2 + self.xy**2 + self.yx**2 + self.yy**2) + 4.0 * MOST_TURN * self.forcing()

    @method
    def forcing(self) -> float:
        """Bound how far the gradient is from that of Keplerian shear."""
        return abs(self.xx) + abs(self.xy) + abs(self.yx + 1.5 * self.omega) + abs(self.yy)

    @method
    def slip_over(self, duration: float) -> float:
        """Bound how far a point leaves its parabola in this time, over its distance from the origin."""
        return self.forcing() * self.omega**2 * duration**3


def guiding_centres(position: Floats, velocity: Floats, omega: float) -> Floats:
    """Return the x and y of the centres of free epicycles. The arrays' first axis is that of x, y and z."""
    return np.array([4 * position[0] + 2 / omega * velocity[1], position[1] - 2 / omega * velocity[0]])


def is_in_gap(particles: Particles, gap: Sequence[float] | None, omega: float) -> Ints:
    """Tell which particles have their guiding centres between the two edges of a gap, if there is one."""
    x = guiding_centres(particles.position.T, particles.velocity.T, omega)[0]
    return np.asarray((gap[0] < x) & (x < gap[1])) if gap else np.zeros(len(x), bool)


class Carrier(NamedTuple):
    """The mean motion that carries neighbours along together. Any motion is allowed for, but this costs a search least.

    It is the box's flow, or circular orbits about the origin, or else a common stream that falls toward any centre.
    """

    of_box: Flow
    stream: Triple
    mu: float
    fastest: float
    """Near the centre, the motion turns no faster than this."""
    is_orbiting: bool
    """Orbits are anticlockwise about z."""

    @method
    def velocity_at(self, position: Triple) -> Triple:
        x, y, z = add(self.of_box.velocity_at(position), self.stream)
        if self.is_orbiting:
            rate = sqrt(_squared_rate(self, position))
            x, y = -rate * position[1], rate * position[0]
        return x, y, z

    @method
    def pull_at(self, position: Triple) -> Triple:
        if self.mu:
            x, y, z = scaled(position, -_squared_rate(self, position))
            return x, y, z * (0.0 if self.is_orbiting else 1.0)
        x, y, _ = self.of_box.pull_at(position)
        return x, y, 0.0 * x

    @method
    def steepness(self) -> float:
        """Bound the gradient, with room for what curves and tides add in a turn of `MOST_TURN`."""
        return self.of_box.steepness() + (1.12 if self.is_orbiting else 4.0 * MOST_TURN) * self.fastest


@inline
def _squared_rate(carrier: Carrier, position: Triple) -> Real:
    x, y, z = position
    distance2 = maximum(x * x + y * y + z * z * (0.0 if carrier.is_orbiting else 1.0), 1e-200)
    return minimum(carrier.mu / (distance2 * sqrt(distance2)), carrier.fastest * carrier.fastest)


@inline
def random_velocity(flow: Flow | Carrier, position: Triple, velocity: Triple) -> Triple:
    return difference(velocity, flow.velocity_at(position))


@inline
def frame_acceleration(omega: float, omega_z: float, position: Triple, velocity: Triple) -> Triple:
    """Return the tidal and Coriolis terms of Hill's equations, which are 0 in a frame that does not rotate."""
    (x, _, z), (vx, vy, _) = position, velocity
    return 2.0 * omega * vy + 3.0 * omega * omega * x, -2.0 * omega * vx, (-omega_z * omega_z if omega else 0.0) * z
