"""This generator makes the central body and the bodies that a scenario lists one by one."""

import math

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.orbits import Orbit, place_on
from ringsim_mpi.gravity.oblate import from_keplerian
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.bodies import Body, Central, Place

_LARGEST = 1e100
"""Coordinates must stay below this, as gravity takes the cube of a distance, which must not overflow."""
_MOST_E, _MOST_SINE = 0.3, 0.5


def listed_bodies(central: Central | None, others: list[Body] | None, G: float) -> Particles:
    bodies = list(others or [])
    if central and central.mass:
        own = central.model_dump(include={"mass", "radius", "collisionless"})
        bodies.insert(0, Body(position=[0.0, 0.0, 0.0], **own))
    states, first = np.zeros((len(bodies), 2, 3)), len(bodies) - len(others or [])
    for place, body in enumerate(bodies):
        primary = 0 if body.primary is None else first + body.primary
        bulge = central.bulge if central and primary == 0 and (central.mass or not central.id) else 0.0
        states[place] = _state_of(body, bodies[primary], states[primary], G, bulge)
    if not np.all(np.abs(states) < _LARGEST):
        raise InputError(f"one of the bodies has a position or velocity beyond {_LARGEST:g}: choose other units")
    marks = {name: [getattr(body, name) for body in bodies] for name in ("test", "collisionless")}
    return Particles(
        position=states[:, 0],
        velocity=states[:, 1],
        mass=[body.mass for body in bodies],
        radius=[body.radius for body in bodies],
        **{name: values for name, values in marks.items() if any(values)},
    )


def _state_of(body: Body, primary: Body, its_state: Floats, G: float, bulge: float) -> Floats:
    relative = state_about(body, G * (primary.mass + body.mass * (not body.test)), bulge)
    return relative + its_state if body.has_orbit else relative


def state_about(place: Place, mu: float, bulge: float) -> Floats:
    """Return the position and velocity that are given, or those of the orbit about a mass at the origin.

    That mass has J2 R² as its `bulge`.
    """
    if not place.has_orbit:
        return np.array([place.position or [0.0, 0.0, 0.0], place.velocity or [0.0, 0.0, 0.0]])
    angles = (
        place.inclination,
        place.ascending_node,
        place.argument_of_pericentre,
        place.true_anomaly,
        place.mean_anomaly,
    )
    q = place.q or (place.a or 0.0) * (1 - place.e)
    state: Floats = np.array(place_on(Orbit(mu, q, place.e, *(math.radians(angle or 0.0) for angle in angles))))
    is_stable = (q * (1 + place.e)) ** 2 > 4.5 * abs(bulge)
    if place.elements == "geometric" and not (is_stable and place.e < 1):
        raise InputError("geometric elements need a bound orbit, far enough out for a circle there to be stable")
    is_epicycle = place.e <= _MOST_E and abs(math.sin(math.radians(place.inclination))) <= _MOST_SINE
    if bulge and (place.elements == "geometric" if place.elements else is_stable and is_epicycle):
        state[1] = from_keplerian(mu, bulge, state[:1], state[1:])[0]
    return state
