"""Setting up, in one direction: the settings, the particles, the resolved scenario, and the parts that step."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.magnitudes import require_computable
from ringsim_mpi.scenario.schema import DEFAULT_STEPS_PER_ORBIT, FEWEST_IN_A_RING, Scenario, differences
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.setup.assembly import Known, OwnFunctions, Parts, assemble
from ringsim_mpi.setup.bodies import star_id
from ringsim_mpi.setup.branching import continued, generator_of
from ringsim_mpi.setup.checks import check_central_body, check_fragments, require_mass
from ringsim_mpi.setup.contacts import fit_to_contacts
from ringsim_mpi.setup.doubts import warn_of_doubts
from ringsim_mpi.setup.layout import can_have_far_field, reach_of_images
from ringsim_mpi.setup.placing import Placed, open_source, place, restore
from ringsim_mpi.setup.sources import GivenParticles, origin_of_source


def start(settings: Scenario, particles: Particles | None, own: OwnFunctions, comm: Comm, team: Team) -> Parts:
    """Rank 0's `particles` take the place of the scenario's."""
    require_computable(settings)
    is_given = comm.broadcast(particles is not None)
    source, name = (GivenParticles(particles, comm), "particles") if is_given else open_source(settings, comm)
    if origin := origin_of_source(source):
        settings = continued(settings, origin, "the state" if is_given else name, comm)
    generator = generator_of(settings, origin) if origin or not is_given else None
    if is_given and not settings.box.inflow:  # Which needs the generator's keys.
        settings = settings.model_copy(update={"particles": Table()})
    placed = place(settings, source, name, comm, team)
    space = placed.space
    if settings.moon and (settings.contacts.collides or settings.has_gravity):
        require_mass(space)
    check_central_body(settings, space, placed.central_id)
    scenario = _resolved(settings, placed, fit_to_contacts(settings, space, origin.header.scenario if origin else None))
    warn_of_doubts(scenario, space, has_own_law=own.restitution is not None)
    star = star_id(scenario, space.store.view(), comm)
    has_ring = scenario.central is not None and space.count() - len(placed.body_ids) >= FEWEST_IN_A_RING
    space.losses.noted.clear()  # What was outside from the start has never counted.
    parts = assemble(scenario, space, Known(placed.body_ids, star, has_ring, generator), own)
    check_fragments(scenario, parts.system)
    return parts


def resume(path: Path, overrides: Mapping[str, Any], own: OwnFunctions, comm: Comm, team: Team) -> tuple[Parts, Header]:
    with comm.together():
        file = SnapshotFile(path)
    settings = file.header.scenario.replace(overrides)
    if changed := differences(file.header.scenario, settings):
        raise InputError(
            f"{changed[0]} cannot change in a resumed run; start a new one with particles.file = {str(path)!r}"
        )
    header, state = file.header, file.header.state
    generator = generator_of(settings, Origin(header))
    known = Known(header.body_ids, state.get("star_id"), state.get("has_ring", False), generator)
    return assemble(settings, restore(file, comm, team), known, own), header


def _resolved(settings: Scenario, placed: Placed, impact_speed: float | None) -> Scenario:
    """With every default filled in that depends on other settings or on the particles."""
    found: dict[str, Any] = {"box": placed.box.model_dump(exclude_none=True), "collisions.impact_speed": impact_speed}
    found["time.integrator"] = settings.integrator
    if settings.gravity.far_field is None:
        found["gravity.far_field"] = can_have_far_field(settings) and reach_of_images(settings) < 1
    if placed.central_id is not None:
        found["central.id"] = placed.central_id
    if settings.is_rotating:
        found["physics.omega_z"] = settings.omega_z
    if settings.time.dt is None:
        found["time.steps_per_orbit"] = settings.time.steps_per_orbit or DEFAULT_STEPS_PER_ORBIT
    return settings.replace(found)
