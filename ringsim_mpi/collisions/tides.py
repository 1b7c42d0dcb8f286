"""Whether two bodies are bound to each other against a planet's tides (Ohtsuki 1993; Canup & Esposito 1995)."""

import math
from typing import NamedTuple

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, cross, difference, dot, scaled

ROCHE_LIMIT = 2.456
"""Of a body with no strength, in its own radii times the cube root of the planet's mass over its own."""


class Tides(NamedTuple):
    """Those of Hill's frame, or of a central body, or none."""

    constant: float
    omega: float
    mu: float = 0.0
    focus: Triple = ZERO
    focus_velocity: Triple = ZERO


class Pair(NamedTuple):
    mass: float
    """Of both."""
    position: Triple
    velocity: Triple
    """Of their centre of mass."""
    apart: Triple
    passing: Triple
    closest: float
    """They count as no nearer than this."""


@inline
def is_beyond_roche_limit(tides: Tides, pair: Pair, radius: float) -> bool:
    """Of one sphere in their place, about a central body."""
    place = difference(pair.position, tides.focus)
    return bool(tides.constant * pair.mass * math.sqrt(dot(place, place)) ** 3 > tides.mu * (ROCHE_LIMIT * radius) ** 3)


@inline
def excess_energy(tides: Tides, pair: Pair) -> float:
    """Their Jacobi energy over that at which they could part, for unit reduced mass; infinite past the Hill radius."""
    omega2, outward, normal, passing = tides.omega * tides.omega, (1.0, 0.0, 0.0), (0.0, 0.0, 1.0), pair.passing
    if tides.mu:
        place = difference(pair.position, tides.focus)
        distance, turning = math.sqrt(dot(place, place)), cross(place, difference(pair.velocity, tides.focus_velocity))
        omega2, outward = tides.mu / distance**3, scaled(place, 1.0 / distance)
        normal = scaled(turning, 1.0 / max(math.sqrt(dot(turning, turning)), 1e-300))
        passing = add_scaled(passing, cross(normal, pair.apart), -math.sqrt(omega2))
    mu, distance = tides.constant * pair.mass, max(math.sqrt(dot(pair.apart, pair.apart)), pair.closest)
    if not 3.0 * omega2 * distance**3 < mu:
        return math.inf
    tidal = omega2 * (0.5 * dot(pair.apart, normal) ** 2 - 1.5 * dot(pair.apart, outward) ** 2)
    return float(0.5 * dot(passing, passing) + tidal - mu / distance + 4.5 * (omega2 * mu * mu / 9.0) ** (1 / 3))
