"""Placing turns settings into particles on their ranks. Nothing is written here, so bad input leaves no trace."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.balance import balanced_cuts, require_enough_root_boxes
from ringsim_mpi.domain.boundary import Boundary
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import is_in_gap
from ringsim_mpi.domain.migration import count_by_root_box
from ringsim_mpi.domain.root_grid import even_starts
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.generators import DRAWN, GENERATORS
from ringsim_mpi.generators.moonlet import MOONLET_ID
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.upgrades import upgraded_state
from ringsim_mpi.kernels import Floats
from ringsim_mpi.neighbours.history import history_in
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles.passes import find_body
from ringsim_mpi.particles.roles import Roles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario, box_of, surroundings_of
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.settings.sections import BoxSection
from ringsim_mpi.setup.bodies import central_id, fit_bodies, fit_centre, lists_bodies
from ringsim_mpi.setup.branching import carry_into_flow
from ringsim_mpi.setup.checks import require_room, require_some, require_unique_ids
from ringsim_mpi.setup.layout import grid_of, lay_out, size_around
from ringsim_mpi.setup.limits import require_memory, require_thin
from ringsim_mpi.setup.moonlet import MoonletFitter
from ringsim_mpi.setup.sources import GivenParticles, Source, open_file, origin_of_source, reading
from ringsim_mpi.setup.tiles import Tiles, open_settled_patch
from ringsim_mpi.tree.space import Space


class Placed(NamedTuple):
    """This holds the placed particles, and what they have decided that the settings left open."""

    space: Space
    box: BoxSection
    roles: Roles


def open_source(scenario: Scenario, comm: Comm) -> tuple[Source | None, str]:
    """Return where the scenario's particles come from, and a name for it. A generator that fills the box is None."""
    settings = scenario.particles
    if not isinstance(settings, Table):
        if settings.generator in GENERATORS:
            return None, settings.generator
        drawn = DRAWN[settings.generator](settings, surroundings_of(scenario)._replace(pause=comm.at_pause))
        require_some(drawn.rows, settings.generator)
        require_thin(scenario, drawn.rows)
        return drawn, "particles"
    if settings.file is not None and settings.tile:
        return Tiles(
            open_settled_patch(settings.file, "particles.tile", comm), settings.tile, scenario.seed
        ), settings.file
    if settings.file is not None:
        return open_file(settings.file, settings, scenario.physics.G, scenario.collides, comm), settings.file
    if not lists_bodies(scenario):
        raise InputError("the scenario has no particles: give particles.file, particles.generator or bodies")
    return GivenParticles(None, comm), "bodies"


def expected_particles(scenario: Scenario) -> int:
    """Return about how many particles a scenario starts with, without making them."""
    source, name = open_source(scenario, Comm())
    count = source.rows if source else GENERATORS[name](scenario.particles, surroundings_of(scenario)).count
    return int(count)


def place(scenario: Scenario, source: Source | None, name: str, comm: Comm, team: Team) -> Placed:
    """Put the particles of a new run on their ranks, as the scenario wants them at time 0."""
    if source is None:
        return _generate(scenario, name, comm, team)
    origin, store = origin_of_source(source), _read(scenario, source, name, _inherited, comm)
    if source.has_ids:
        require_unique_ids(store.view(), comm, name)
    body_ids = fit_bodies(scenario, source, name, store, comm)
    store.agree_on_blocks(comm.allgather(list(store.blocks)))
    centre = fit_centre(scenario, origin, body_ids, store, comm)
    if origin:
        carry_into_flow(scenario, origin, store, comm)
    layout = lay_out(scenario, scenario.box.size or size_around(store.view(), comm), comm.total(store.count))
    box = box_of(scenario, layout)
    if centre is not None and not box.central_mu:
        box.central_mu = scenario.physics.G * find_body(store, centre, comm.wire).mass
    if scenario.box.nonlinearity and (origin is None or origin.has_new_velocities):
        _warn_if_too_wide(store, box.narrowest, comm)
    if origin and scenario.repeats and not origin.header.scenario.repeats:
        _require_inside(store, box, name, comm)
    with comm.together():
        Boundary(box, store, team).wrap(0.0)
    former_first = MoonletFitter(store, box, comm, team).fit(scenario.moonlet, origin)
    space = _spread(store, box, layout, comm, team)
    if scenario.collides or not isinstance(scenario.particles, Table):
        require_room(space)
    marked = origin.header.roles.excluded_ids if origin else ()
    body_ids, marked = ([number or former_first for number in ids] for ids in (body_ids, marked))
    return Placed(space, layout, Roles(centre, body_ids=body_ids, excluded_ids=marked))


def restore(file: SnapshotFile, comm: Comm, team: Team) -> Space:
    """Put a snapshot's particles on their ranks, with all their blocks. Nothing that a run has saved is refused."""
    store = _read(file.header.scenario, file, str(file.path), lambda scenario, source: file.read_blocks(), comm)
    store.agree_on_blocks(comm.allgather(list(store.blocks)))
    return space_of(file.header, store, comm, team)


def space_of(header: Header, store: ParticleStore, comm: Comm, team: Team) -> Space:
    """Spread the saved particles of a run over its ranks, and give them their saved roles."""
    scenario = header.scenario
    box = box_of(scenario, wake=header.wake)
    box.central_mu = header.state.get("central_mu", box.central_mu)
    with comm.together():
        Boundary(box, store, team).wrap(header.time)
    space = _space_around(store, box, scenario.box, header.time, comm, team)
    space.roles = header.roles
    space.restore(upgraded_state(header.state, header.step, scenario.dt))
    space.trees(header.time)
    space.domain.release_memory()
    return space


def with_gap(placed: Placed, scenario: Scenario, origin: Origin | None) -> Placed:
    """Empty the gap, unless the particles come from a run that had the same one, and share out the rest anew."""
    gap, space = scenario.box.gap, placed.space
    if not gap or (origin and origin.header.scenario.box.gap == gap):
        return placed
    own, spared = space.store.view(), placed.roles._replace(moonlet_ids=[MOONLET_ID] * bool(scenario.moonlet))
    space.store.drop(np.flatnonzero(is_in_gap(own, gap, space.box.omega) & spared.in_ring(own.id)))
    require_some(space.count() - bool(scenario.moonlet), "box.gap")
    return placed._replace(space=_spread(space.store, space.box, placed.box, space.comm, space.team))


def _space_around(store: ParticleStore, box: Box, layout: BoxSection, time: float, comm: Comm, team: Team) -> Space:
    grid = grid_of(layout)
    cuts = balanced_cuts(comm.sum(count_by_root_box(store, box, grid, time)), grid.split, comm.size)
    return Space(box, grid, cuts, store, comm, team)


def _spread(store: ParticleStore, box: Box, layout: BoxSection, comm: Comm, team: Team) -> Space:
    space = _space_around(store, box, layout, 0.0, comm, team)
    space.drop_escaped(0.0)
    space.trees(0.0)
    space.domain.release_memory()
    return space


def _require_inside(store: ParticleStore, box: Box, name: str, comm: Comm) -> None:
    """Refuse a state without images that is wider than the box, as it would be folded onto itself."""
    position = store.view().position
    reach = comm.max(np.hstack([position, -position]).max(axis=0, initial=-math.inf))
    if np.any(reach[:3] + reach[3:] > box.size_at(0.0)):
        raise InputError(f"box.boundary makes the box repeat, but {name} is wider than box.size")


def _warn_if_too_wide(store: ParticleStore, width: float, comm: Comm) -> None:
    if comm.total(int(np.any(np.abs(store.view().position[:, 0]) > 0.51 * width))) and comm.is_root:
        warn(
            "wide-state",
            f"the box is {width:g} wide at time 0, and particles beyond that are wrapped into it. Give them in the "
            "forced flow, or start from another run's state, which is carried into that",
        )


def _inherited(scenario: Scenario, source: Source) -> dict[str, Floats]:
    """Return the history of the state's contacts, if the new run has the same model. It holds the loads they bear."""
    origin = origin_of_source(source)
    if (
        origin
        and origin.header.scenario.contacts is scenario.contacts
        and isinstance(source, SnapshotFile | GivenParticles)
    ):
        return history_in(source.read_blocks())
    return {}


def _read(
    scenario: Scenario,
    source: Source,
    name: str,
    blocks_of: Callable[[Scenario, Source], dict[str, Floats]],
    comm: Comm,
) -> ParticleStore:
    if scenario.box.root_boxes:
        require_enough_root_boxes(math.prod(scenario.box.root_boxes), comm.size)  # Fail before a long read.
    require_memory(scenario, source.rows, comm)
    store = ParticleStore()
    with comm.together(), reading(name):
        store.reserve(source.rows // comm.size)
        for piece in source.read(comm.rank, comm.size):
            store.append(piece)
            comm.at_pause()
        for block, values in blocks_of(scenario, source).items():
            store.add_block(block)[:, : store.count] = values.T
    source.check(comm)
    before, _ = comm.count_before(store.count)
    if not source.has_ids:
        store.view().id[:] = np.arange(before, before + store.count)
    return store


def _generate(scenario: Scenario, name: str, comm: Comm, team: Team) -> Placed:
    generator = GENERATORS[name](scenario.particles, surroundings_of(scenario))
    require_some(generator.count, name)
    require_memory(scenario, generator.count, comm)
    require_thin(scenario, generator.count)
    layout = lay_out(scenario, scenario.box.size or [], generator.count)
    grid, store = grid_of(layout), ParticleStore()
    cuts = balanced_cuts(np.diff(even_starts(generator.count, grid.count_boxes)), grid.split, comm.size)
    with comm.together():
        generator.fill(store, grid, cuts[comm.rank], cuts[comm.rank + 1])
    space, centre = (
        Space(box_of(scenario, layout), grid, cuts, store, comm, team),
        central_id(scenario, store.view(), comm),
    )
    require_room(space, scenario.moonlet.radius if scenario.moonlet else 0.0)
    generator.settle(space)
    space.drop_escaped(0.0)
    space.trees(0.0)
    require_some(space.count() - bool(scenario.moonlet), name)
    return Placed(space, layout, Roles(centre))
