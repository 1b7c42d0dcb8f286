"""Orbital elements are turned into a position and a velocity (Murray & Dermott 1999, chapter 2)."""

import math
from typing import NamedTuple

from ringsim_mpi.integrators.kepler import safe_kepler_drift
from ringsim_mpi.kernels import inline, kernel
from ringsim_mpi.kernels.triples import Triple, add


class Orbit(NamedTuple):
    """Angles are in radians. The body is put at the true anomaly, and then moved on by the mean anomaly."""

    mu: float
    q: float
    e: float
    inclination: float
    ascending_node: float
    argument_of_pericentre: float
    true_anomaly: float
    mean_anomaly: float


@inline
def state_on(orbit: Orbit) -> tuple[Triple, Triple]:
    semilatus, cosine, sine = orbit.q * (1.0 + orbit.e), math.cos(orbit.true_anomaly), math.sin(orbit.true_anomaly)
    distance, speed = semilatus / (1.0 + orbit.e * cosine), math.sqrt(orbit.mu / semilatus)
    position, velocity = (distance * cosine, distance * sine, 0.0), (-speed * sine, speed * (orbit.e + cosine), 0.0)
    if orbit.mean_anomaly:
        time = abs(orbit.mean_anomaly) * math.sqrt(abs(orbit.q / (1.0 - orbit.e)) ** 3 / orbit.mu)
        moved, sped = safe_kepler_drift(orbit.mu, position, velocity, time)
        (x, y, _), (vx, vy, _), side = add(position, moved), add(velocity, sped), math.copysign(1, orbit.mean_anomaly)
        position, velocity = (x, side * y, 0.0), (side * vx, vy, 0.0)
    return _into_space(orbit, position), _into_space(orbit, velocity)


place_on = kernel(state_on)


@inline
def _into_space(orbit: Orbit, vector: Triple) -> Triple:
    x, y = turned(vector[0], vector[1], orbit.argument_of_pericentre)
    y, z = turned(y, 0.0, orbit.inclination)
    x, y = turned(x, y, orbit.ascending_node)
    return x, y, z


@inline
def turned(x: float, y: float, angle: float) -> tuple[float, float]:
    cosine, sine = math.cos(angle), math.sin(angle)
    return x * cosine - y * sine, x * sine + y * cosine
