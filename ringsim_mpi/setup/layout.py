"""The box and root boxes are chosen here if a scenario leaves them open. Nothing here depends on the ranks."""

import math
from typing import Any

import numpy as np

from ringsim_mpi.domain.box import in_three
from ringsim_mpi.domain.root_grid import RootGrid, default_shape, make_root_grid, make_sectors
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, Gas, RingPatch
from ringsim_mpi.settings.sections import MAX_ROOT_BOXES, BoxSection

_BULK = 0.75
_STEP_BITS, _STEPS = 50, 2**13
"""The top bits of a float count quarters of an octave."""


def lay_out(scenario: Scenario, size: list[float], count: int) -> BoxSection:
    """Return the scenario's `box` table for `count` particles, with every default filled in."""
    settings, count = scenario.box, min(count, 2048 * MAX_ROOT_BOXES)
    ghosts = settings.ghost_boxes or [int(scenario.repeats)] * len(size)
    found = {"boundary": scenario.boundary, "size": size, "ghost_boxes": ghosts}
    if settings.root_boxes or settings.sectors:
        return settings.model_copy(update=found)
    if _is_narrow_ring(scenario):
        return settings.model_copy(update=found | {"sectors": default_shape((1.0,), count)[0]})
    return settings.model_copy(update=found | {"root_boxes": list(default_shape(tuple(size), count))})


def grid_of(layout: BoxSection) -> RootGrid:
    if layout.sectors:
        return make_sectors(layout.sectors)
    return make_root_grid(in_three(layout.size or (), math.inf), in_three(layout.root_boxes or (), 1))


def _is_narrow_ring(scenario: Scenario) -> bool:
    source = scenario.particles
    if isinstance(source, Disc) and 2 * source.inner_radius > source.outer_radius:
        return True
    return scenario.collisions.search == "sweep_phi" and not isinstance(source, RingPatch | Gas)


def size_around(particles: Particles, comm: Comm) -> list[float]:
    """Return a size for root boxes to tile where there is no boundary. It omits strays, and is flat if the rest is."""
    x, y, z = (2 * _reach(np.abs(values), comm) for values in particles.position.T)
    widest = max(x, y, z) or 1.0
    return [x or widest, y or widest, z] if z else [x or widest, y or widest]


def _reach(distances: Any, comm: Comm) -> float:
    """Return the largest distance, but no more than about twice that which holds the bulk."""
    counts = np.cumsum(comm.sum(np.bincount(distances.view(np.int64) >> _STEP_BITS, minlength=_STEPS)))
    bulk = float(np.int64(np.searchsorted(counts, _BULK * counts[-1]) + 1 << _STEP_BITS).view(np.float64))
    largest = float(comm.max(distances.max(initial=0.0, keepdims=True))[0])
    return min(largest, 2 * bulk) if bulk > 1e-300 else largest
