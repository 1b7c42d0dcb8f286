"""Set-up decides here, once, which particles are the ring and which are not."""

import math

import numpy as np

from ringsim_mpi.io.origin import Origin
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING, Roles, unnamed_moonlets
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, RubblePile
from ringsim_mpi.setup.bodies import star_id
from ringsim_mpi.tree.space import Space

_MOST_ECCENTRICITY, _MOST_INCLINATION = 0.5, math.radians(45)
_NARROWEST_ARC = 0.99
"""The mean of the particles' directions from the centre is this long for an arc of 28°, and longer for a clump."""


def decide_roles(scenario: Scenario, space: Space, known: Roles, origin: Origin | None) -> Roles:
    """Complete the roles that are `known` from placing the particles, among them the marks of an earlier run."""
    own, comm = space.store.view(), space.comm
    roles = known._replace(star_id=star_id(scenario, own, comm))
    others = own[roles.in_ring(own.id)]
    is_crowd, is_patch = comm.total(len(others)) >= FEWEST_IN_A_RING, scenario.boundary == "shear"
    has_ring = is_crowd and scenario.central is not None
    if has_ring and not isinstance(scenario.particles, Disc):
        had_ring = origin is not None and not origin.is_edited and origin.header.roles.has_ring
        has_ring = had_ring or _orbit_as_a_ring(others, scenario, space, roles)
    if is_crowd and is_patch:
        roles = roles._replace(excluded_ids=[*roles.excluded_ids, *roles.body_ids])
    if scenario.moonlet:
        is_moonlet = (own.id == 0) | (own.radius >= scenario.moonlet.radius)
        moonlets = sorted(np.concatenate(comm.allgather(own.id[is_moonlet])).tolist())
    else:
        moonlets = unnamed_moonlets(others, comm) if has_ring or (is_crowd and is_patch) else []
    has_pile = origin.header.roles.has_pile if origin else isinstance(scenario.particles, RubblePile)
    return roles._replace(moonlet_ids=moonlets, has_ring=bool(has_ring), has_pile=has_pile)


def _orbit_as_a_ring(others: Particles, scenario: Scenario, space: Space, roles: Roles) -> bool:
    """Tell whether most particles are near circles about the equator, and do not all lie in one direction."""
    centre = space.find(roles.central_id or 0)
    position, velocity = others.position - centre.position, others.velocity - centre.velocity
    mu = scenario.physics.G * centre.mass
    with np.errstate(all="ignore"):
        outward, normal = position / np.linalg.norm(position, axis=1)[:, None], np.cross(position, velocity)
        is_round = np.linalg.norm(np.cross(velocity, normal) / mu - outward, axis=1) < _MOST_ECCENTRICITY
        fits = is_round & (np.abs(normal[:, 2]) > math.cos(_MOST_INCLINATION) * np.linalg.norm(normal, axis=1))
    count, fitting, x, y = exact_totals(space.comm, np.ones(len(others)), fits, *outward[fits, :2].T)
    return 2 * fitting > count and math.hypot(x, y) < _NARROWEST_ARC * fitting
