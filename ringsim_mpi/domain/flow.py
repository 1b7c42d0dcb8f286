"""This module gives the mean flow at one instant, and the forces of the rotating frame."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, method
from ringsim_mpi.kernels.simd import Real, maximum, minimum, sqrt
from ringsim_mpi.kernels.triples import Triple, difference, dot, scaled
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

    def slip(self, duration: float) -> float:
        """Bound how far a point leaves its parabola in this time, over its distance from the origin."""
        return self.forcing() * self.omega**2 * duration**3


def guiding_centres(position: Floats, velocity: Floats, omega: float) -> Floats:
    """Return the x and y of the centres of free epicycles. The arrays' first axis is that of x, y and z."""
    return np.array([4 * position[0] + 2 / omega * velocity[1], position[1] - 2 / omega * velocity[0]])


def is_in_gap(particles: Particles, gap: Sequence[float] | None, omega: float) -> Ints:
    """Tell which particles have their guiding centres between the two edges of a gap, if there is one."""
    x = guiding_centres(particles.position.T, particles.velocity.T, omega)[0]
    return np.asarray((gap[0] < x) & (x < gap[1])) if gap else np.zeros(len(x), bool)


class Orbits(NamedTuple):
    """This flow follows circular orbits about the origin, anticlockwise about z. Near the axis it turns as a solid."""

    mu: float
    fastest: float

    @method
    def rate_at(self, position: Triple) -> Real:
        radius2 = position[0] * position[0] + position[1] * position[1]
        return minimum(sqrt(self.mu / (radius2 * sqrt(radius2))), self.fastest)

    @method
    def velocity_at(self, position: Triple) -> Triple:
        rate = self.rate_at(position)
        return -rate * position[1], rate * position[0], 0.0

    @method
    def pull_at(self, position: Triple) -> Triple:
        rate = self.rate_at(position)
        return -rate * rate * position[0], -rate * rate * position[1], 0.0

    @method
    def steepness(self) -> float:
        """Bound the flow's gradient, with room for what its curves and its pull add in a turn of `MOST_TURN`."""
        return 1.12 * self.fastest

    def slip(self, duration: float) -> float:
        """Return 0, as only the images of a box can slip, and orbits have none."""
        return 0.0


class Stream(NamedTuple):
    """Anything but a ring is taken to share one velocity, and to fall together toward any central body."""

    common: Triple
    mu: float
    fastest: float

    @method
    def velocity_at(self, position: Triple) -> Triple:
        return self.common

    @method
    def pull_at(self, position: Triple) -> Triple:
        distance2 = maximum(dot(position, position), 1e-200)
        return scaled(position, -minimum(self.mu / (distance2 * sqrt(distance2)), self.fastest * self.fastest))

    @method
    def steepness(self) -> float:
        """Bound what the tide adds to the gradient in a turn of `MOST_TURN`."""
        return 4.0 * MOST_TURN * self.fastest

    def slip(self, duration: float) -> float:
        return 0.0


def stream_over(mu: float, duration: float, velocity: Triple) -> Stream:
    return Stream(velocity, mu, MOST_TURN / duration if mu else 0.0)


def orbits_over(mu: float, duration: float) -> Orbits:
    """Return a flow to judge neighbours' motion by. Any motion is allowed for, but this one costs a search least."""
    return Orbits(mu, MOST_TURN / duration)


@inline
def random_velocity(flow: Flow | Orbits | Stream, position: Triple, velocity: Triple) -> Triple:
    return difference(velocity, flow.velocity_at(position))


@inline
def frame_acceleration(omega: float, omega_z: float, position: Triple, velocity: Triple) -> Triple:
    """Return the tidal and Coriolis terms of Hill's equations, which are 0 in a frame that does not rotate."""
    (x, _, z), (vx, vy, _) = position, velocity
    return 2.0 * omega * vy + 3.0 * omega * omega * x, -2.0 * omega * vx, (-omega_z * omega_z if omega else 0.0) * z
