"""Setting up, in one direction: the settings, the particles, the resolved scenario, and the parts that step."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import DEFAULT_STEPS_PER_ORBIT, FEWEST_IN_A_RING, Scenario, differences
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.setup.assembly import Known, OwnFunctions, Parts, assemble
from ringsim_mpi.setup.bodies import star_id
from ringsim_mpi.setup.checks import require_mass
from ringsim_mpi.setup.contacts import fit_to_contacts
from ringsim_mpi.setup.doubts import warn_of_doubts
from ringsim_mpi.setup.placing import Placed, load, place
from ringsim_mpi.setup.sources import GivenParticles


def start(settings: Scenario, particles: Particles | None, own: OwnFunctions, comm: Comm, team: Team) -> Parts:
    """Rank 0's `particles` take the place of the scenario's."""
    given = GivenParticles(particles, comm) if comm.broadcast(particles is not None) else None
    if given and not settings.box.inflow:  # Which needs the generator's keys.
        settings = settings.model_copy(update={"particles": Table()})
    placed = place(settings, given, comm, team)
    if settings.moon and (settings.contacts.collides or settings.has_gravity):
        require_mass(placed.space)
    scenario = _resolved(settings, placed, fit_to_contacts(settings, placed.space, placed.earlier))
    warn_of_doubts(scenario, placed.space, has_own_law=own.restitution is not None)
    star = star_id(scenario, placed.space.store.view(), comm)
    has_ring = scenario.central is not None and placed.space.count() - len(placed.body_ids) >= FEWEST_IN_A_RING
    placed.space.losses.noted.clear()  # What was outside from the start has never counted.
    return assemble(scenario, placed.space, Known(placed.body_ids, star, has_ring), own)


def resume(path: Path, overrides: Mapping[str, Any], own: OwnFunctions, comm: Comm, team: Team) -> tuple[Parts, Header]:
    with comm.together():
        file = SnapshotFile(path)
    settings = file.header.scenario.replace(overrides)
    if changed := differences(file.header.scenario, settings):
        raise InputError(
            f"{changed[0]} cannot change in a resumed run; start a new one with particles.file = {str(path)!r}"
        )
    placed = load(settings, file, str(path), comm, team, resumes=True)
    scenario = _resolved(settings, placed, settings.collisions.impact_speed)
    known = Known(placed.body_ids, file.header.state.get("star_id"), file.header.state.get("has_ring", False))
    return assemble(scenario, placed.space, known, own), file.header


def _resolved(settings: Scenario, placed: Placed, impact_speed: float | None) -> Scenario:
    """With every default filled in that depends on other settings or on the particles."""
    found: dict[str, Any] = {"box": placed.box.model_dump(exclude_none=True), "collisions.impact_speed": impact_speed}
    found["time.integrator"] = settings.integrator
    if placed.central_id is not None:
        found["central.id"] = placed.central_id
    if settings.is_rotating:
        found["physics.omega_z"] = settings.omega_z
    if settings.time.dt is None:
        found["time.steps_per_orbit"] = settings.time.steps_per_orbit or DEFAULT_STEPS_PER_ORBIT
    return settings.replace(found)
