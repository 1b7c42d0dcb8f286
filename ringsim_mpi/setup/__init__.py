"""Set-up goes in one direction: the settings, the particles, the resolved scenario, and the parts that step."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.reservoir import DrawnReservoir, Reservoir
from ringsim_mpi.generators.ring_patch import patch_of
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.magnitudes import require_computable
from ringsim_mpi.scenario.schema import DEFAULT_STEPS_PER_ORBIT, Scenario, differences, spelled_out, surroundings_of
from ringsim_mpi.settings.contents import RingPatch, Table
from ringsim_mpi.setup.assembly import OwnFunctions, assemble
from ringsim_mpi.setup.branching import continued, generator_of, generator_of_inflow
from ringsim_mpi.setup.checks import check_central_body, check_fragments, require_mass
from ringsim_mpi.setup.companion import ranks_of_companion, saved_companion, settings_of_companion, warn_if_unlike
from ringsim_mpi.setup.contacts import fit_to_contacts
from ringsim_mpi.setup.cycle_length import plan_cycle
from ringsim_mpi.setup.layout import can_have_far_field, wants_far_field
from ringsim_mpi.setup.placing import Placed, open_source, place, restore, space_of, with_gap
from ringsim_mpi.setup.roles import decide_roles
from ringsim_mpi.setup.setting_warnings import warn_of_settings
from ringsim_mpi.setup.sources import GivenParticles, origin_of_source
from ringsim_mpi.setup.tiles import Tiles
from ringsim_mpi.step.companion import Companion
from ringsim_mpi.step.cycle import saved_plan
from ringsim_mpi.step.stepper import Stepper
from ringsim_mpi.tree.space import Space


def start(settings: Scenario, particles: Particles | None, own: OwnFunctions, comm: Comm, team: Team) -> Stepper:
    """Set up a new run. If rank 0 has `particles`, they take the place of the scenario's."""
    require_computable(settings := spelled_out(settings))
    is_given = comm.broadcast(particles is not None)
    source, name = (GivenParticles(particles, comm), "particles") if is_given else open_source(settings, comm)
    if isinstance(source, Tiles):
        settings = source.fitted(settings)
    elif settings.box.size is None and settings.repeats:
        raise InputError(
            "particles.tile grows the snapshot in particles.file: with a script's particles, give box.size"
        )
    if origin := origin_of_source(source):
        settings = continued(settings, origin, "the state" if is_given else name, comm)
    generator = generator_of(settings, origin) if origin or not is_given else None
    if settings.box.inflow is True:
        generator = generator_of_inflow(settings, origin)
    if is_given and not (settings.box.inflow is True and isinstance(settings.particles, RingPatch)):
        settings = settings.model_copy(update={"particles": Table()})
    placed = with_gap(place(settings, source, name, comm, team), settings, origin)
    space = placed.space
    if settings.moon and (settings.contacts.collides or settings.has_gravity):
        require_mass(space)
    check_central_body(settings, space, placed.roles.central_id)
    space.roles = decide_roles(settings, space, placed.roles, origin)
    scenario = _resolved(settings, placed, fit_to_contacts(settings, space, origin))
    warn_of_settings(scenario, space, has_own_law=own.restitution is not None)
    space.losses.noted.clear()  # What was outside from the start has never counted.
    reservoir = _reservoir(scenario, generator, space, own, None)
    stepper = assemble(scenario, space, own, generator, plan_cycle(scenario, space, own), reservoir)
    check_fragments(scenario, stepper.parts.system)
    return stepper


def resume(
    path: Path, overrides: Mapping[str, Any], own: OwnFunctions, comm: Comm, team: Team
) -> tuple[Stepper, Header]:
    with comm.together():
        file = SnapshotFile(path)
    settings = file.header.scenario.replace(overrides)
    if changed := differences(file.header.scenario, settings):
        raise InputError(
            f"{changed[0]} cannot change in a resumed run; start a new one with particles.file = {str(path)!r}"
        )
    header, space = file.header, restore(file, comm, team)
    generator = generator_of(settings, Origin(header))
    reservoir = _reservoir(settings, generator, space, own, file)
    stepper = assemble(settings, space, own, generator, saved_plan(header.state), reservoir)
    stepper.restore(header.step, header.time, header.state)
    return stepper, header


def _reservoir(
    scenario: Scenario, generator: dict[str, Any] | None, space: Space, own: OwnFunctions, saved: SnapshotFile | None
) -> Reservoir | None:
    """Return the source of the inflow. Of a script's own functions, a companion takes only the restitution."""
    if not scenario.box.inflow:
        return None
    if scenario.box.inflow is True:
        patch = patch_of(RingPatch.model_validate(generator), surroundings_of(scenario))
        return DrawnReservoir(patch, space.box.size[0], space.box.size[1], space.comm)
    own = OwnFunctions(own.restitution, None, None)
    if saved is None:
        settings = settings_of_companion(scenario, space.comm)
        stepper = start(settings, None, own, ranks_of_companion(settings, space.comm), space.team)
        warn_if_unlike(stepper.parts.space, space, scenario)
        return Companion(stepper, space)
    header, store, ranks = saved_companion(saved, space.comm)
    stepper = assemble(header.scenario, space_of(header, store, ranks, space.team), own, None, saved_plan(header.state))
    stepper.restore(header.step, header.time, header.state)
    return Companion(stepper, space)


def _resolved(settings: Scenario, placed: Placed, impact_speed: float | None) -> Scenario:
    """Return the scenario with every default filled in that depends on other settings or on the particles."""
    found: dict[str, Any] = {"box": placed.box.model_dump(exclude_none=True), "collisions.impact_speed": impact_speed}
    found["time.integrator"] = settings.integrator
    if settings.gravity.far_field is None:
        found["gravity.far_field"] = can_have_far_field(settings) and wants_far_field(settings, placed.space.box)
    if placed.roles.central_id is not None:
        found["central.id"] = placed.roles.central_id
    if settings.is_rotating:
        found["physics.omega_z"] = settings.omega_z
    if settings.time.dt is None:
        found["time.steps_per_orbit"] = settings.time.steps_per_orbit or DEFAULT_STEPS_PER_ORBIT
    return settings.replace(found)
