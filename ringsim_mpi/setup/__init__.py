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
from ringsim_mpi.scenario.schema import Scenario, as_given, differences, spelled_out, surroundings_of
from ringsim_mpi.settings.contents import RingPatch, Table
from ringsim_mpi.setup.assembly import OwnFunctions, assemble
from ringsim_mpi.setup.branching import continued, generator_of, generator_of_inflow
from ringsim_mpi.setup.checks import check_central_body, check_fragments, require_mass, require_units_of_law
from ringsim_mpi.setup.companion import ranks_of_companion, saved_companion, settings_of_companion, warn_if_unlike
from ringsim_mpi.setup.cycle_length import plan_cycle
from ringsim_mpi.setup.defaults import chosen_by_particles, chosen_by_settings
from ringsim_mpi.setup.limits import require_slow_inflow
from ringsim_mpi.setup.overlaps import ease_overlaps
from ringsim_mpi.setup.placing import open_source, place, restore, space_of, with_gap
from ringsim_mpi.setup.roles import decide_roles
from ringsim_mpi.setup.setting_warnings import warn_of_settings, warn_of_step
from ringsim_mpi.setup.sources import GivenParticles, origin_of_source
from ringsim_mpi.setup.springs import take_over_springs, with_springs
from ringsim_mpi.setup.step_length import with_step
from ringsim_mpi.setup.tiles import Tiles
from ringsim_mpi.step.companion import Companion
from ringsim_mpi.step.cycle import saved_plan
from ringsim_mpi.step.stepper import Stepper
from ringsim_mpi.tree.space import Space


def start(settings: Scenario, particles: Particles | None, own: OwnFunctions, comm: Comm, team: Team) -> Stepper:
    """Set up a new run. If rank 0 has `particles`, they take the place of the scenario's."""
    require_computable(settings := spelled_out(as_given(settings)))
    settings = chosen_by_settings(settings)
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
    if settings.moon and (settings.collides or settings.has_gravity):
        require_mass(space)
    check_central_body(settings, space, placed.roles.central_id)
    space.roles = decide_roles(settings, space, placed.roles, origin)
    if own.restitution is None:
        require_units_of_law(settings, space)
    ease_overlaps(settings, space, origin)
    scenario = chosen_by_particles(settings, space, placed.box, own.integrator is not None)
    scenario = with_springs(with_step(scenario, space, own.move_particles), space, origin)
    require_slow_inflow(scenario)
    warn_of_settings(scenario, space)
    space.losses.noted.clear()  # What was outside from the start has never counted.
    space.trees(0.0)
    reservoir = _reservoir(scenario, generator, space, own, None)
    stepper = assemble(scenario, space, own, generator, plan_cycle(scenario, space, own), reservoir)
    check_fragments(scenario, stepper.parts.system)
    warn_of_step(scenario, stepper.parts.contacts, comm)
    take_over_springs(stepper.parts.contacts, space, origin)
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
