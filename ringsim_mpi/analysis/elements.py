"""Osculating orbital elements (Murray & Dermott 1999, chapter 2), and geometric ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.gravity.oblate import as_keplerian
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.settings.arguments import checked

_ROUNDING = 1e-13


@dataclass(frozen=True)
class Elements:
    """Each field has one entry a body, in id order, and is named as in a scenario's `bodies`. Angles are in degrees.

    In the plane z = 0 the node is put on the x axis, and on a circle the pericentre is put at the node.
    """

    id: Ints
    a: Floats
    q: Floats
    e: Floats
    inclination: Floats
    ascending_node: Floats
    argument_of_pericentre: Floats
    true_anomaly: Floats
    mean_anomaly: Floats


@checked
def orbital_elements(snapshot: SnapshotLike, primary: int | None = None, *, geometric: bool = False) -> Elements:
    """Return the elements of all other particles about the one with the id `primary`.

    That is by default the central body, or else the heaviest.

    `geometric` elements allow for the central body's J2, so that a circle has e = 0 and its radius for a. They are
    exact but for terms in J2 times e² or i².
    """
    state = state_of(snapshot)
    focus = primary_of(state, primary)
    central = state.scenario.central
    bulge = central.bulge if geometric and central and focus.id[0] == primary_of(state).id[0] else 0.0
    return elements_about(focus, state.particles(), state.scenario.physics.G, bulge)


def primary_of(state: SavedState, primary: int | None = None) -> Particles:
    """Return the particle with the id `primary`: by default the central body, or with none the heaviest."""
    if state.scenario.is_rotating:
        raise InputError("orbital elements need an inertial frame, not a rotating patch")
    primary = state.roles.central_id if primary is None else primary
    among = state.pieces() if primary is None else [state.with_ids(primary)]
    found = _heaviest(concatenate([_heaviest(piece) for piece in among]))
    if not found.mass.sum() * state.scenario.physics.G:
        which = "" if primary is None else f" with the id {primary}"
        raise InputError(f"orbital elements need a physics.G above 0, and a massive particle{which}")
    return found


def _heaviest(particles: Particles) -> Particles:
    return particles[np.lexsort((particles.id, -particles.mass))[:1]]


def relative_to(primary: Particles, particles: Particles) -> Particles:
    """Return the other particles, with positions and velocities from the primary's."""
    others = particles[particles.id != primary.id[0]]
    others.position[:] -= primary.position
    others.velocity[:] -= primary.velocity
    return others


def elements_about(primary: Particles, particles: Particles, G: float, bulge: float = 0.0) -> Elements:
    others = relative_to(primary, particles[np.argsort(particles.id)])
    mu = G * (primary.mass + (others.mass if others.test is None else others.mass * ~others.test))
    position, velocity = others.position, others.velocity
    with np.errstate(divide="ignore", invalid="ignore"):
        if bulge:
            mu, velocity = as_keplerian(mu, bulge, position, velocity)
        distance = np.linalg.norm(position, axis=1)
        normal = np.cross(position, velocity)
        toward_pericentre = np.cross(velocity, normal) / mu[:, None] - position / distance[:, None]
        e = np.linalg.norm(toward_pericentre, axis=1)
        tilt = np.hypot(normal[:, 0], normal[:, 1])
        node = np.where(tilt > _ROUNDING * np.abs(normal[:, 2]), np.arctan2(normal[:, 0], -normal[:, 1]), 0.0)
        toward_node = np.stack([np.cos(node), np.sin(node), np.zeros_like(node)], axis=1)
        argument = np.where(e > _ROUNDING, _angle(toward_node, toward_pericentre, normal), 0.0)
        true = _angle(toward_node, position, normal) - argument
        mean = _mean_anomaly(e, true)
        return Elements(
            id=others.id,
            a=1 / (2 / distance - _dot(velocity, velocity) / mu),
            q=_dot(normal, normal) / (mu * (1 + e)),
            e=e,
            inclination=np.degrees(np.arctan2(tilt, normal[:, 2])),
            ascending_node=_on_circle(node),
            argument_of_pericentre=_on_circle(argument),
            true_anomaly=_on_circle(true),
            mean_anomaly=np.where(e < 1, _on_circle(mean), np.degrees(mean)),
        )


def _dot(a: Floats, b: Floats) -> Any:
    return np.einsum("ij,ij->i", a, b)


def _angle(start: Floats, end: Floats, normal: Floats) -> Any:
    return np.arctan2(_dot(np.cross(start, end), normal) / np.linalg.norm(normal, axis=1), _dot(start, end))


def _on_circle(radians: Any) -> Any:
    return np.degrees(radians) % 360 % 360  # A tiny negative angle first rounds to 360.


def _mean_anomaly(e: Floats, true: Floats) -> Any:
    sine = np.sqrt(np.abs(1 - e * e)) * np.sin(true) / (1 + e * np.cos(true))
    cosine = (e + np.cos(true)) / (1 + e * np.cos(true))
    return np.where(e < 1, np.arctan2(sine, cosine) - e * sine, e * sine - np.arcsinh(sine))
