"""The mean flow, and the images of the box that ride on it (Wisdom & Tremaine 1988).

Nothing else knows how fast the flow is, or where an image lies and how it moves. Other modules ask these functions.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, inline, kernel, method
from ringsim_mpi.kernels.simd import Real, maximum, minimum, rint, sqrt
from ringsim_mpi.kernels.triples import Triple, add_scaled, difference

_MOST_TURN = 0.05
"""In radians."""


class Lattice(NamedTuple):
    """Where the box's images are at one instant. Along an axis without images, the period is 0."""

    period_x: float
    period_y: float
    period_z: float
    inverse_x: float
    inverse_y: float
    inverse_z: float
    offset: float
    """How far the next image outward has slid in y, within half a period."""
    speed: float
    """How fast it slides."""


class Flow(NamedTuple):
    """Keplerian shear in Hill's approximation, v_y = shear · x; in a frame that does not rotate, none."""

    shear: float
    offset: float
    """How far the next image outward has slid in y at time 0."""

    @method
    def velocity_at(self, position: Triple) -> Triple:
        return 0.0, self.shear * position[0], 0.0

    @method
    def steepness(self) -> float:
        """The most that the flow differs between two points, over their distance."""
        return abs(self.shear)

    @method
    def pull_at(self, position: Triple) -> Triple:
        return 0.0, 0.0, 0.0

    def lattice(self, periods: Triple, time: float) -> Lattice:
        x, y, z = periods
        speed = self.shear * x
        offset = _centred(self.offset + speed * time, y) if speed else 0.0
        return Lattice(x, y, z, 1 / x if x else 0.0, 1 / y if y else 0.0, 1 / z if z else 0.0, offset, speed)

    def image_shifts(self, periods: Triple, images: Floats, time: float) -> Floats:
        """The displacements of images, given as rows of three whole numbers."""
        shifts, speed = np.empty_like(images), self.shear * periods[0]
        _shift_images(images, periods, self.offset + speed * time if speed else 0.0, shifts)
        return shifts

    def time_since_in_line(self, periods: Triple) -> float:
        """How long before time 0 the images last stood in straight rows."""
        return float((-self.offset % periods[1]) / (-self.shear * periods[0]))


class Orbits(NamedTuple):
    """Circular orbits about a mass at the origin, turning left about z. Near the axis they turn as a solid."""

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
        """With room for what the flow's curves and its pull add in a turn of `_MOST_TURN`."""
        return 1.12 * self.fastest


def orbits_over(mu: float, duration: float) -> Orbits:
    """A flow to judge neighbours' motion by. Any motion is allowed for, but this one costs a search the least."""
    return Orbits(mu, _MOST_TURN / duration)


def flow_of(omega: float, offset: float) -> Flow:
    return Flow(-1.5 * omega, offset)


@kernel
def _shift_images(images: Floats, periods: Triple, slide: float, shifts: Floats) -> None:
    for k, (outward, along, upward) in enumerate(images):
        shifts[k, 0], shifts[k, 2] = outward * periods[0], upward * periods[2]
        shifts[k, 1] = along * periods[1] + (_centred(outward * slide, periods[1]) if slide else 0.0)


@inline
def _centred(value: float, period: float) -> float:
    """A value wrapped into [-period/2, period/2)."""
    return (value + period / 2) % period - period / 2


@inline
def random_velocity(flow: Flow | Orbits, position: Triple, velocity: Triple) -> Triple:
    return difference(velocity, flow.velocity_at(position))


@inline
def frame_acceleration(omega: float, omega_z: float, position: Triple, velocity: Triple) -> Triple:
    """The tidal and Coriolis terms of Hill's equations; in a frame that does not rotate, none."""
    (x, _, z), (vx, vy, _) = position, velocity
    return 2.0 * omega * vy + 3.0 * omega * omega * x, -2.0 * omega * vx, -omega_z * omega_z * z if omega else 0.0


@inline
def slide_of(lattice: Lattice, outward: Real) -> Real:
    """How far in y the column of images has slid that lies so many boxes outward."""
    return outward * lattice.offset


@inline
def nearest_image(lattice: Lattice, dx: Real, dy: Real, dz: Real) -> Triple:
    """The shortest form of a separation. Reversing the separation reverses the result exactly."""
    outward = rint(dx * lattice.inverse_x)
    dy = dy - outward * lattice.offset
    return (
        dx - outward * lattice.period_x,
        dy - rint(dy * lattice.inverse_y) * lattice.period_y,
        dz - rint(dz * lattice.inverse_z) * lattice.period_z,
    )


@inline
def image_speed(lattice: Lattice, dx: Real) -> Real:
    """What `nearest_image` adds to the relative y-velocity of two particles that are `dx` apart."""
    return rint(dx * lattice.inverse_x) * -lattice.speed


@inline
def to_nearest_image(lattice: Lattice, apart: Triple, velocity: Triple, elapsed: float) -> tuple[Triple, Triple]:
    """A relative position and velocity in the nearest image, `elapsed` after the lattice's instant."""
    (dx, dy, dz), (vx, vy, vz) = apart, velocity
    periods = maximum(maximum(abs(dx) * lattice.inverse_x, abs(dy) * lattice.inverse_y), abs(dz) * lattice.inverse_z)
    if not periods >= 0.5:
        return apart, velocity
    slide = image_speed(lattice, dx)
    return nearest_image(lattice, dx, dy + slide * elapsed, dz), (vx, vy + slide, vz)


@inline
def in_image_nearest_at(
    lattice: Lattice, start: Triple, velocity: Triple, now: float, then: Real
) -> tuple[Triple, Triple]:
    """A relative position and velocity at `then`, in the image that is nearest at `now`.

    Times count from the lattice's instant, when the position is `start`. The rounding does not depend on `now`.
    """
    (x, y, z), (dx, dy, dz) = add_scaled(start, velocity, now), add_scaled(start, velocity, then)
    if not maximum(maximum(abs(x) * lattice.inverse_x, abs(y) * lattice.inverse_y), abs(z) * lattice.inverse_z) > 0.5:
        return (dx, dy, dz), velocity
    outward, upward = rint(x * lattice.inverse_x), rint(z * lattice.inverse_z)
    along = rint((y - outward * (lattice.offset + lattice.speed * now)) * lattice.inverse_y)
    dy = dy - outward * (lattice.offset + lattice.speed * then) - along * lattice.period_y
    apart = dx - outward * lattice.period_x, dy, dz - upward * lattice.period_z
    return apart, (velocity[0], velocity[1] - outward * lattice.speed, velocity[2])


@inline
def boxes_meet(lattice: Lattice, apart: Triple, half: Triple) -> bool:
    """Whether two boxes meet in any image, given the separation of their centres and their summed half-sides."""
    outward = rint(apart[0] * lattice.inverse_x)
    dx, dy = apart[0] - outward * lattice.period_x, apart[1] - outward * lattice.offset
    dz = apart[2] - rint(apart[2] * lattice.inverse_z) * lattice.period_z
    meet_in_y = abs(dy - rint(dy * lattice.inverse_y) * lattice.period_y) <= half[1]
    if lattice.offset != 0.0 and lattice.period_x - abs(dx) <= half[0]:
        # The boxes are wide enough to meet across both sheared edges.
        dy -= lattice.offset if dx > 0.0 else -lattice.offset
        meet_in_y |= abs(dy - rint(dy * lattice.inverse_y) * lattice.period_y) <= half[1]
        meet_in_y |= half[0] >= lattice.period_x
    return bool((abs(dx) <= half[0]) & meet_in_y & (abs(dz) <= half[2]))


@inline
def wrapped(lattice: Lattice, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
    """The position and velocity of a particle's image inside the box."""
    x, outward = fold(position[0], lattice.period_x)
    y, z = fold(position[1] - outward * lattice.offset, lattice.period_y)[0], fold(position[2], lattice.period_z)[0]
    return (x, y, z), (velocity[0], velocity[1] - outward * lattice.speed, velocity[2])


@inline
def fold(value: float, period: float) -> tuple[float, float]:
    """A coordinate brought into [-period/2, period/2), and the number of periods taken off it."""
    half = 0.5 * period
    if period == 0.0 or -half <= value < half:
        return value, 0.0
    turns = np.floor(value / period + 0.5)
    folded = value - turns * period
    if folded >= half:
        folded, turns = folded - period, turns + 1.0
    return min(max(folded, -half), np.nextafter(half, 0.0)), turns
