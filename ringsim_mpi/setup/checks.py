"""These checks test what must hold of an initial state as a whole."""

import numpy as np

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.neighbours.history import KISSING_NUMBER
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.sections import is_si
from ringsim_mpi.step.operations.disruption import breakable_rows, count_pieces, require_room_for_pieces
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import Space

_MANY_PIECES, _PIECES_A_PARTICLE = 100_000, 100
_SAMPLE = 15
_DEEP = 0.9
"""Spheres that are nearer than this share of their summed radii do more than touch."""
_MOST_OVERLAPS, _MOST_PAIRS = 100, 2_000_000
"""With more overlaps than both, per particle and in all, the pairs would take far more memory than was announced."""


def require_some(count: int, generator: str) -> None:
    if count < 1:
        remedy = "ask for more, or for smaller ones or a larger box, and check that all lengths have the same unit"
        raise InputError(f"the {generator} generator makes no particles: {remedy}")


def check_crowding(particles: Particles, comm: Comm) -> None:
    """Radii in a smaller unit than the positions make nearly everything overlap, and a list of pairs fill the memory.

    A few spheres, evenly spread along the curve, are tried against all. The trees must have been built.
    """
    solid = particles if particles.collisionless is None else particles[~particles.collisionless]
    before, count = comm.count_before(len(solid))
    places = np.unique(np.linspace(0, count - 1, _SAMPLE).astype(np.int64)) - before
    own = solid[places[(places >= 0) & (places < len(solid))]]
    sample = np.concatenate(comm.allgather(np.column_stack([own.position, own.radius])))
    overlaps = np.zeros(len(sample), np.int64)
    for k, (*centre, radius) in enumerate(sample):
        near = np.flatnonzero(np.abs(solid.position[:, 0] - centre[0]) < solid.radius + radius)
        overlaps[k] = np.sum(
            np.linalg.norm(solid.position[near] - centre, axis=1) < _DEEP * (solid.radius[near] + radius)
        )
    typical = int(np.median(comm.sum(overlaps))) - 1 if count else 0
    message = (
        f"nearly everything overlaps, a typical particle with {typical:,} others: "
        "check that positions and radii have the same units"
    )
    if typical > _MOST_OVERLAPS and typical * count > _MOST_PAIRS:
        raise InputError(message)
    if typical > min(KISSING_NUMBER, max(count // 2, 1)) and comm.is_root:
        warn("crowded", message)


def require_unique_ids(particles: Particles, comm: Comm, source: str) -> None:
    ids = particles.id
    if comm.size > 1:
        checker = ids % comm.size
        ids, _ = comm.exchange(ids[np.argsort(checker)], np.bincount(checker, minlength=comm.size))
    ids = np.sort(ids)
    repeated = ids[1:][ids[1:] == ids[:-1]]
    with comm.together():
        if len(repeated):
            raise InputError(f"{source}: two particles have the id {repeated[0]}")


def require_mass(space: Space) -> None:
    if not space.comm.total(int(space.store.view().mass.any())):
        raise InputError("a moon's wake is damped by stresses, which massless particles do not tell: give them a mass")


def require_units_of_law(scenario: Scenario, space: Space) -> None:
    """Refuse a law of ice in units other than SI, if anything can bounce by it."""
    settings, own = scenario.collisions, space.store.view()
    needs_si = isinstance(settings.restitution, str) and not settings.elastic_speed and scenario.contacts.bounces
    if needs_si and not is_si(scenario.physics.G):
        solid = own.radius if own.collisionless is None else own.radius[~own.collisionless]
        if space.comm.total(int(solid.any())) and space.comm.total(len(solid)) > 1:
            raise InputError(
                f"the {str(settings.restitution).title()} law takes speeds in m/s, but physics.G = "
                f"{scenario.physics.G:g} shows other units: set collisions.restitution to a number"
                + ", or give collisions.elastic_speed in your units"
                * (settings.restitution == "bridges")
            )


def require_room(space: Space, at_least: float = 0.0) -> None:
    if lack := space.box.lack_of_room(max(space.largest_radius(), at_least)):
        raise InputError(lack)


def check_central_body(scenario: Scenario, space: Space, central_id: int | None) -> None:
    """A radius in a smaller unit than the orbits puts them inside the body, where its field does not hold."""
    if scenario.central is None or central_id is None:
        return
    own, comm = space.store.view(), space.comm
    _, _, radius, centre, _ = space.find(central_id)
    radius = max(radius, scenario.central.radius)
    distance = np.linalg.norm(own.position - centre, axis=1)
    inside, others = comm.total(np.sum((distance < radius) & (own.id != central_id))), space.count() - 1
    message = (
        f"{inside:,} of the {others:,} other particles start inside the central body, whose radius is {radius:g}: "
        "check central.radius, and that all lengths have the same unit"
    )
    if others >= FEWEST_IN_A_RING and 2 * inside > others:
        raise InputError(message)
    if inside and comm.is_root:
        warn("inside-central-body", message)


def check_fragments(scenario: Scenario, system: ParticleSystem) -> None:
    """A fragment radius in a smaller unit than the particles' would make them multiply without end."""
    if (smallest := scenario.collisions.fragment_radius) is None:
        return
    own, comm = system.store.view(), system.space.comm
    if not scenario.breaks_up:
        others = own.radius[own.id != system.central_id]
        # Spheres that are fragments already, and cannot grow, lose nothing by it.
        if (comm.total(np.sum(others != smallest)) or not scenario.contacts.bounces) and comm.is_root:
            warn("unused-setting", "collisions.fragment_radius does nothing without collisions.tidal_mergers = true")
        return
    require_room_for_pieces(own.radius[breakable_rows(system, smallest, True)], smallest, comm, InputError)
    pieces = count_pieces(own.radius[breakable_rows(system, smallest, False)], smallest, comm)
    if pieces > max(_MANY_PIECES, _PIECES_A_PARTICLE * system.space.count()) and comm.is_root:
        warn(
            "fragments",
            f"the particles could break into {pieces:.3g} pieces of collisions.fragment_radius = {smallest:g}: "
            "check that it has the unit of their radii",
        )
