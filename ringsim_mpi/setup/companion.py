"""A companion patch is set up from the snapshot that `box.inflow` names, or from what a run has saved of it."""

import math
import tomllib

import numpy as np

from ringsim_mpi.diagnostics.patch import ring_area
from ringsim_mpi.errors import warn
from ringsim_mpi.io.snapshot_format import COMPANION_GROUP, Header
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.io.upgrades import stored_scenario
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.setup.tiles import open_settled_patch
from ringsim_mpi.tree.space import Space

_ALIKE = 0.1


def settings_of_companion(scenario: Scenario, comm: Comm) -> Scenario:
    """Return the settings of a run that goes on from the snapshot, in its own box but by the scenario's physics."""
    path = str(scenario.box.inflow)
    old = open_settled_patch(path, "box.inflow, if it is not true or false,", comm).header.scenario
    physics = scenario.replace(dict.fromkeys(("moonlet", "bodies", "output", "particles")))
    if not math.isclose(old.omega, scenario.omega, rel_tol=_ALIKE) and comm.is_root:
        warn("other-inflow", f"{path} has settled at an Ω of {old.omega:g}, but it flows in at {scenario.omega:g}")
    return physics.replace({"box": old.box.model_dump(), "particles.file": path})


def warn_if_unlike(companion: Space, main: Space, scenario: Scenario) -> None:
    """Warn if the ring that flows in is another than the one that the box starts with, which it will replace."""
    theirs, ours = _amounts(companion, math.prod(companion.box.size[:2])), _amounts(main, ring_area(scenario, main))
    unlike = [name for name in ours if not math.isclose(ours[name], theirs[name], rel_tol=_ALIKE)]
    if unlike and main.comm.is_root:
        warn(
            "other-inflow",
            f"the box starts with the {unlike[0]} {ours[unlike[0]]:.3g}, but the ring that flows in from box.inflow "
            f"has {theirs[unlike[0]]:.3g}, and will take its place: fill the box from the same snapshot, with "
            "particles.tile",
        )


def _amounts(space: Space, area: float) -> dict[str, float]:
    own = space.store.view()
    ring = own[space.roles.in_ring(own.id)]
    count, squares, mass = exact_totals(space.comm, np.ones(len(ring)), ring.radius**2, ring.mass)
    typical = math.sqrt(squares / (count or math.inf))
    return {"optical depth": math.pi * squares / area, "surface density": mass / area, "particle radius": typical}


def ranks_of_companion(settings: Scenario, comm: Comm) -> Comm:
    return comm if math.prod(settings.box.root_boxes or ()) >= comm.size else Comm()


def saved_companion(file: SnapshotFile, comm: Comm) -> tuple[Header, ParticleStore, Comm]:
    """Return the companion in a snapshot of which this rank has just read its share, and the ranks that run it."""
    saved, store = file.header.state["companion"], ParticleStore()
    header = Header(stored_scenario(tomllib.loads(saved["scenario"])), saved["step"], saved["time"], saved["state"])
    ranks = ranks_of_companion(header.scenario, comm)
    with comm.together():
        blocks = {name: file.read_dataset(f"{COMPANION_GROUP}/{name}") for name in header.state["blocks"]}
    for name, rows in blocks.items():
        values = rows if ranks is comm else np.concatenate(comm.allgather(rows))
        store.reserve(len(values))
        store.count = len(values)
        store.add_block(name)[:, : store.count] = values.T
    return header, store, ranks
