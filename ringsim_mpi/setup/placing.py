"""From settings to particles on their ranks. Nothing is written here, so bad input leaves no trace."""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.balance import balanced_cuts, require_enough_root_boxes
from ringsim_mpi.domain.boundary import apply_boundary
from ringsim_mpi.domain.migration import count_by_root_box
from ringsim_mpi.domain.root_grid import even_starts
from ringsim_mpi.domain.wave import carry_over
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators import DRAWN, GENERATORS
from ringsim_mpi.generators.drawn import Drawn
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.io.snapshot_format import BLOCK_GROUP
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario, box_of
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.settings.sections import BoxSection
from ringsim_mpi.setup.bodies import add_bodies, bodies_held, central_id, lists_bodies, same_bodies
from ringsim_mpi.setup.checks import require_memory, require_room, require_some, require_unique_ids
from ringsim_mpi.setup.layout import grid_of, lay_out, size_around
from ringsim_mpi.setup.sources import GivenParticles, Source, open_file, reading
from ringsim_mpi.tree.space import Space


class Placed(NamedTuple):
    """The particles, and what they have decided that the settings left open."""

    space: Space
    box: BoxSection
    central_id: int | None
    body_ids: list[int]
    earlier: Scenario | None
    """That of the run which left them in a snapshot, if one did."""


def surroundings_of(scenario: Scenario) -> Surroundings:
    return Surroundings(scenario.seed, scenario.physics.G, box_of(scenario), scenario.central, scenario.moonlet)


def place(scenario: Scenario, given: GivenParticles | None, comm: Comm, team: Team) -> Placed:
    settings = scenario.particles
    if given is not None:
        return load(scenario, given, "particles", comm, team)
    if not isinstance(settings, Table):
        if settings.generator in GENERATORS:
            return _generate(scenario, settings.generator, comm, team)
        drawn = DRAWN[settings.generator](settings, surroundings_of(scenario))
        require_some(drawn.rows, settings.generator)
        return load(scenario, drawn, "particles", comm, team)
    if settings.file is not None:
        source = open_file(settings.file, settings, scenario.physics.G, scenario.contacts.collides, comm)
        return load(scenario, source, settings.file, comm, team)
    if not lists_bodies(scenario):
        raise InputError("the scenario has no particles: give particles.file, particles.generator or bodies")
    return load(scenario, GivenParticles(None, comm), "bodies", comm, team)


def load(scenario: Scenario, source: Source, name: str, comm: Comm, team: Team, resumes: bool = False) -> Placed:
    """If a snapshot `resumes`, its time and all its blocks count. Otherwise the clock starts at 0."""
    if scenario.box.root_boxes:
        require_enough_root_boxes(math.prod(scenario.box.root_boxes), comm.size)  # Fail before a long read.
    header = source.header if isinstance(source, SnapshotFile) else None
    time, blocks = (header.time, header.state.get("blocks", ())) if header and resumes else (0.0, ())
    store = _read(source, name, blocks, comm)
    body_ids, known_centre = _with_bodies(scenario, source, name, store, comm) if lists_bodies(scenario) else ([], None)
    store.agree_on_blocks(comm.allgather(list(store.blocks)))
    centre = central_id(scenario, store.view(), comm, known_centre)

    size, offset = scenario.box.size or size_around(store.view(), comm), scenario.box.shear_offset
    if header and not resumes and scenario.boundary == header.scenario.boundary == "shear":
        left = box_of(header.scenario, wake=header.wake)
        if size == header.scenario.box.size:  # Then the images are where the snapshot left them.
            offset = left.slide(header.time)
        if scenario.is_forced or header.scenario.is_forced:
            carry_over(store, left.strain(header.time), box_of(scenario).strain(0.0))
    layout = lay_out(scenario, size, offset, comm.total(store.count))
    box, grid = box_of(scenario, layout, header.wake if header and resumes else None), grid_of(layout)
    if scenario.box.nonlinearity and not header:
        _warn_if_too_wide(store, box.narrowest, comm)
    with comm.together():
        apply_boundary(store, box, time, team)
    cuts = balanced_cuts(comm.sum(count_by_root_box(store, box, grid, time)), grid.split, comm.size)
    space = Space(box, grid, cuts, store, comm, team)
    if scenario.contacts.collides or not isinstance(scenario.particles, Table):
        require_room(space)
    space.arrange(time)
    if comm.size > 1:
        store.resize(store.count)  # Let go of the rows that left.
    return Placed(space, layout, centre, body_ids, header.scenario if header else None)


def _warn_if_too_wide(store: ParticleStore, width: float, comm: Comm) -> None:
    if comm.total(int(np.any(np.abs(store.view().position[:, 0]) > 0.51 * width))) and comm.is_root:
        warnings.warn(
            f"the box is {width:g} wide at time 0, and particles beyond that are wrapped into it. Give them in the "
            "forced flow, or start from a snapshot as particles.file, which is carried into that",
            stacklevel=2,
        )


def _read(source: Source, name: str, blocks: Sequence[str], comm: Comm) -> ParticleStore:
    require_memory(source.rows, comm)
    store = ParticleStore()
    with comm.together(), reading(name):
        store.reserve(source.rows // comm.size)
        for piece in source.read(comm.rank, comm.size):
            store.append(piece)
        for block in blocks:
            store.add_block(block)[:, : store.count] = source.read_dataset(f"{BLOCK_GROUP}/{block}").T  # type: ignore[attr-defined]
    source.check(comm)
    before, _ = comm.count_before(store.count)
    if source.has_ids:
        require_unique_ids(store.view(), comm, name)
    else:
        store.view().id[:] = np.arange(before, before + store.count)
    return store


def _with_bodies(
    scenario: Scenario, source: Source, name: str, store: ParticleStore, comm: Comm
) -> tuple[list[int], int | None]:
    """Add the listed bodies, unless the particles come from a run that had them.

    Returns their ids, and the central body's if that follows.
    """
    central = scenario.central
    if isinstance(source, SnapshotFile) and lists_bodies(old := source.header.scenario):
        if not same_bodies(old, scenario):
            raise InputError(f"{name} holds its bodies already, so bodies and central.mass cannot change")
        return source.header.body_ids, old.central.id if old.central and central and central.id is None else None
    origin = source.origin if isinstance(source, GivenParticles) else None
    ids = None if isinstance(source, Drawn) else bodies_held(scenario, origin, store.view(), comm, name)
    if ids is None:
        ids = add_bodies(scenario, store, comm, source.has_ids)
    return ids, ids[0] if ids and central and central.mass else None


def _generate(scenario: Scenario, name: str, comm: Comm, team: Team) -> Placed:
    generator = GENERATORS[name](scenario.particles, surroundings_of(scenario))
    require_some(generator.count, name)
    require_memory(generator.count, comm)
    layout = lay_out(scenario, scenario.box.size or [], scenario.box.shear_offset, generator.count)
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
    require_some(space.count() - bool(scenario.moonlet), name)
    return Placed(space, layout, centre, [], None)
