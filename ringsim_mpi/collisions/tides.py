"""These tests tell whether two bodies are bound against a planet's tides (Ohtsuki 1993; Canup & Esposito 1995)."""

import math
from typing import NamedTuple

from ringsim_mpi.kernels import inline
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, cross, difference, dot, scaled

ROCHE_LIMIT = 2.456
"""A body with no strength has this Roche limit, in its radii times the cube root of the planet's mass over its own."""


class Tides(NamedTuple):
    """The tides are those of Hill's frame (`omega`) or of a central body (`mu`), or there are none."""

    G: float
    omega: float
    mu: float = 0.0
    focus: Triple = ZERO
    focus_velocity: Triple = ZERO


class Pair(NamedTuple):
    mass: float
    """The mass is that of both bodies together."""
    position: Triple
    velocity: Triple
    """The position and velocity are those of the centre of mass."""
    apart: Triple
    passing: Triple
    closest: float
    """The two bodies count as no nearer than this."""


@inline
def is_beyond_roche_limit(tides: Tides, pair: Pair, radius: float) -> bool:
    """Tell whether one sphere in the pair's place would lie beyond the central body's Roche limit."""
    place = difference(pair.position, tides.focus)
    return bool(tides.G * pair.mass * math.sqrt(dot(place, place)) ** 3 > tides.mu * (ROCHE_LIMIT * radius) ** 3)


@inline
def excess_energy(tides: Tides, pair: Pair) -> float:
    """Return a pair's Jacobi energy above that of parting, per reduced mass; infinity beyond the Hill radius."""
    omega2, outward, normal, passing = tides.omega * tides.omega, (1.0, 0.0, 0.0), (0.0, 0.0, 1.0), pair.passing
    if tides.mu:
        place = difference(pair.position, tides.focus)
        distance, turning = math.sqrt(dot(place, place)), cross(place, difference(pair.velocity, tides.focus_velocity))
        omega2, outward = tides.mu / distance**3, scaled(place, 1.0 / distance)
        normal = scaled(turning, 1.0 / max(math.sqrt(dot(turning, turning)), 1e-300))
        passing = add_scaled(passing, cross(normal, pair.apart), -math.sqrt(omega2))
    mu, distance = tides.G * pair.mass, max(math.sqrt(dot(pair.apart, pair.apart)), pair.closest)
    if not 3.0 * omega2 * distance**3 < mu:
        return math.inf
    tidal = omega2 * (0.5 * dot(pair.apart, normal) ** 2 - 1.5 * dot(pair.apart, outward) ** 2)
    return float(0.5 * dot(passing, passing) + tidal - mu / distance + 4.5 * (omega2 * mu * mu / 9.0) ** (1 / 3))
