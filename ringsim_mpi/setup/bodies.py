"""The listed bodies are added to the other particles, once only, and the central body is found."""

from collections.abc import Sequence

import numpy as np

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.generators.bodies import listed_bodies
from ringsim_mpi.generators.drawn import Drawn
from ringsim_mpi.generators.rubble_pile import Pile
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.setup.sources import Source, origin_of_source

_NEAR = 0.01
"""A particle sits at a body within this share of the particles' mean distance, and of the circular speed squared."""
_STARS_SHARE = 0.9


def lists_bodies(scenario: Scenario) -> bool:
    return bool(scenario.bodies or (scenario.central and scenario.central.mass))


def fit_bodies(scenario: Scenario, source: Source, name: str, store: ParticleStore, comm: Comm) -> list[int]:
    """Add the listed bodies, unless the particles hold them already. Return their ids, as far as those are known."""
    if not lists_bodies(scenario):
        return []
    origin, ids = origin_of_source(source), None
    if origin and lists_bodies(origin.header.scenario) and _holds_some(origin.header.roles.body_ids, store, comm):
        ids = _ids_in_state(scenario, origin.header, name, comm)
    if ids is None and not isinstance(source, Drawn | Pile):
        ids = _ids_by_mass(scenario, store.view(), name, comm)
    if ids is None:
        return _add_bodies(scenario, store, comm, source.has_ids)
    if comm.is_root and not isinstance(source, SnapshotFile):
        warn("bodies-present", f"{name}: the listed bodies are here already, so none is added")
    return ids


def fit_centre(
    scenario: Scenario, origin: Origin | None, body_ids: list[int], store: ParticleStore, comm: Comm
) -> int | None:
    """Return the central body's id, and give that body what the scenario says of it and its state did not."""
    central, had = scenario.central, origin.header.scenario.central if origin else None
    listed = body_ids[0] if body_ids and central and central.mass else None
    if central and had and central.id not in (None, had.id) and had.mass:
        raise InputError(f"central.id cannot change, as central.mass is that of particle {had.id}")
    if central and had and listed is None and central.id is None and _holds_some([had.id or 0], store, comm):
        listed = had.id
    centre = central_id(scenario, store.view(), comm, listed)
    if central is None:
        return centre
    is_it, had = store.view().id == centre, had if had and had.id == centre else None
    if had and central.radius != had.radius:
        radii = store.view().radius
        # Without a mass, the table's radius may only be the one that J2 refers to.
        radii[is_it & (bool(central.mass) | ((radii == had.radius) & (radii > 0)))] = central.radius
    if central.collisionless != bool(had and had.collisionless):
        store.add_block("marks")
        marks = store.view().collisionless
        assert marks is not None
        marks[is_it] = central.collisionless
    return centre


def _holds_some(ids: Sequence[int], store: ParticleStore, comm: Comm) -> bool:
    """Tell whether any of these ids is present. The first release recorded no ids, which counts as a yes."""
    return not ids or comm.total(np.isin(store.view().id, ids).sum()) > 0


def _ids_in_state(scenario: Scenario, header: Header, name: str, comm: Comm) -> list[int] | None:
    """Return the ids of a state's bodies if they are the scenario's, and None if it lists quite other ones."""
    old = header.scenario
    changed = {"bodies": old.bodies != scenario.bodies, "central.mass": _central_mass(old) != _central_mass(scenario)}
    if not any(changed.values()):
        return list(header.roles.body_ids)
    if _traits(old) & _traits(scenario):
        raise InputError(
            f"{' and '.join(key for key in changed if changed[key])} cannot change: {name} holds its bodies already, "
            "and the new list seems to hold some of the same ones. A script can bring in others with Simulation.add"
        )
    if comm.is_root:
        warn("bodies-present", f"{name} holds other bodies than are listed now, which stay as ordinary particles")
    return None


def _central_mass(scenario: Scenario) -> float | None:
    return scenario.central.mass if scenario.central else None


def _traits(scenario: Scenario) -> set[str | float]:
    """Return what a listed body can be recognised by after an edit: its mass, or its place."""
    bodies, centre = scenario.bodies or (), {"centre"} if _central_mass(scenario) else set()
    places = {body.model_dump_json(exclude={"mass", "radius", "test", "collisionless"}) for body in bodies}
    return {*centre, *places, *(body.mass for body in bodies if body.mass)}


def _ids_by_mass(scenario: Scenario, particles: Particles, name: str, comm: Comm) -> list[int] | None:
    """Return no ids if masses and places show that the particles hold the listed bodies, and None if they do not."""
    listed = listed_bodies(scenario.central, scenario.bodies, scenario.physics.G)
    masses, wanted = np.unique(listed.mass[listed.mass > 0], return_counts=True)
    is_held = comm.sum(np.array([np.count_nonzero(particles.mass == mass) for mass in masses], np.int64)) == wanted
    has_centre = len(masses) > 0 and _sits_at(listed[int(listed.mass.argmax())], particles, scenario.physics.G, comm)
    if is_held.all() and (has_centre or len(masses) > 1):
        return []
    if has_centre:
        raise InputError(
            f"{name} seems to hold some of central.mass and bodies already, but not all as they are listed: "
            "take them out of it, or out of the scenario"
        )
    if comm.is_root and is_held.any():
        warn("bodies-present", f"{name}: a listed body is added beside a particle of the very same mass")
    return None


def _sits_at(body: Particles, particles: Particles, G: float, comm: Comm) -> bool:
    """Tell whether a particle that outweighs all others is nearly where the body would be, and too slow to orbit it."""
    mass, number = _heaviest(particles, comm)
    distance, is_it = np.linalg.norm(particles.position - body.position, axis=1), particles.id == number
    speed2 = np.square(particles.velocity[is_it] - body.velocity).sum()
    own = particles.mass.sum(), distance[is_it].sum(), speed2, distance.sum(), len(particles)
    total, its_distance, speed2, distances, count = np.sum(comm.allgather(own), axis=0)
    is_near = its_distance * count <= _NEAR * distances
    return bool(2 * mass > total and is_near and speed2 * its_distance <= _NEAR * G * body.mass[0])


def _add_bodies(scenario: Scenario, store: ParticleStore, comm: Comm, has_ids: bool) -> list[int]:
    """Add the listed bodies, and return their ids: the first, or those after the largest if the others have their own.

    With a `central.mass`, all is then moved so that the listed bodies' centre of mass rests at the origin.
    """
    listed, others = listed_bodies(scenario.central, scenario.bodies, scenario.physics.G), store.view()
    if has_ids:
        listed.id += int(comm.max(others.id.max(initial=-1, keepdims=True))[0]) + 1
    else:
        others.id += len(listed)
    store.append(listed if comm.is_root else listed[:0])
    if scenario.central and scenario.central.mass:
        weights, everything = listed.mass if listed.test is None else listed.mass * ~listed.test, store.view()
        everything.position -= np.average(listed.position, axis=0, weights=weights)
        everything.velocity -= np.average(listed.velocity, axis=0, weights=weights)
    return list(listed.id.tolist())


def _heaviest(particles: Particles, comm: Comm) -> tuple[float, int]:
    """Return the mass and id of the particle that pulls hardest; of several, the lowest id; with none, a mass of 0."""
    mass = particles.mass if particles.test is None else particles.mass * ~particles.test
    most = float(mass.max(initial=0.0))
    most, negated = max(comm.allgather((most, -int(particles.id[mass == most].min(initial=2**63 - 1)))))
    return most, -negated


def central_id(scenario: Scenario, particles: Particles, comm: Comm, known: int | None = None) -> int | None:
    """Return the central body's id, if the scenario has one. `known` is what the particles' origin says."""
    if not scenario.has_centre:
        return None
    given, wanted = (scenario.central.id, scenario.central.mass) if scenario.central else (None, None)
    given = given if known is None else known
    if given is not None or wanted is not None:
        particles = particles[particles.mass == wanted if given is None else particles.id == given]
    mass, found = _heaviest(particles, comm)
    if not mass:
        cause = "no particle has" if given is None else f"central.id is {given}, but no such particle has"
        raise InputError(f"{cause} a mass with which to be the central body: give central.mass")
    return found


def star_id(scenario: Scenario, particles: Particles, comm: Comm) -> int | None:
    """Return the id of an unsoftened body with nearly all the mass, through which others could plunge."""
    if scenario.is_rotating or scenario.boundary == "periodic" or not scenario.has_gravity:
        return None
    mass, number = _heaviest(particles, comm)
    # In whole numbers, so that the sum is the same on any ranks.
    shares = comm.total(int(np.rint(np.minimum(particles.mass / (mass or 1.0), 1.0) * 2**30).astype(np.int64).sum()))
    is_sharp = comm.total(int(np.any(particles.radius[particles.id == number] > 10 * scenario.gravity.softening)))
    return number if mass and is_sharp and _STARS_SHARE * shares <= 2**30 else None
