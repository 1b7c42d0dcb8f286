"""Orbits about an oblate planet are described by the Keplerian ones that have the same epicycles.

Near a guiding radius a, the bulge's pull k/r⁴ is 2k/(a r³) − k/(a² r²), in value and in slope. The first part takes
from the centrifugal force and the second from the central one, which leaves Kepler's problem. Its elements are the
geometric ones (Renner & Sicardy 2006), but for terms in J2 times e² or i².
"""

import numpy as np

from ringsim_mpi.kernels import Floats


def guiding_radius(mu: Floats | float, bulge: float, momentum2: Floats) -> Floats:
    """Return the radius of the circular orbit with this squared angular momentum. `bulge` is J2 R²."""
    round_one = momentum2 / mu
    return np.asarray(0.5 * (round_one + np.sqrt(np.maximum(round_one * round_one - 6.0 * bulge, 0.0))))


def circular_speed(mu: float, bulge: float, radius: Floats) -> Floats:
    return np.asarray(np.sqrt(mu / radius * (1.0 + 1.5 * bulge / (radius * radius))))


def as_keplerian(mu: Floats, bulge: float, position: Floats, velocity: Floats) -> tuple[Floats, Floats]:
    """Return the μ and velocity of the Keplerian orbit through the same position. Vectors have shape (n, 3)."""
    a = guiding_radius(mu, bulge, _dot(*[np.cross(position, velocity)] * 2))
    j = np.where(a * a > 4.5 * abs(bulge), bulge / (a * a), 0.0)  # No circle is stable so deep in.
    return mu * (1.0 - 1.5 * j), _rescaled(position, velocity, j, 1.0)


def from_keplerian(mu: float, bulge: float, position: Floats, velocity: Floats) -> Floats:
    """Return the true velocity on the orbit that has the elements of this Keplerian one, which is about the same μ."""
    j = bulge * (mu / _dot(*[np.cross(position, velocity)] * 2)) ** 2
    return _rescaled(position, velocity * np.sqrt(1.0 - 1.5 * j)[:, None], j, -1.0)


def _rescaled(position: Floats, velocity: Floats, j: Floats, way: float) -> Floats:
    """Turn a true velocity into the Keplerian one if `way` is 1, and back if it is -1."""
    rising = position * (_dot(position, velocity) / _dot(position, position))[:, None]
    across = velocity - rising
    speed2 = _dot(across, across) * ((1.0 - 1.5 * j) / (1.0 + 1.5 * j)) ** way
    # The vertical frequency exceeds the orbital one, so a climb reaches less high than it would in Kepler's problem.
    east = np.stack([-position[:, 1], position[:, 0], np.zeros_like(j)], axis=1)
    along = east * (_dot(across, east) / np.maximum(_dot(east, east), 1e-300))[:, None]
    across = along + (across - along) * (((1.0 + 1.5 * j) / (1.0 + 4.5 * j)) ** (way / 2))[:, None]
    return np.asarray(rising + across * np.sqrt(speed2 / np.maximum(_dot(across, across), 1e-300))[:, None])


def _dot(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 0] + a[:, 1] * b[:, 1] + a[:, 2] * b[:, 2]
