"""This module chooses the figures of a run, for `plot` and `report`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.averages import settled_states, settling_time
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.waves import FEWEST_SNAPSHOTS, space_time
from ringsim_mpi.plotting.edges import edges_figure
from ringsim_mpi.plotting.growth import growth_figure
from ringsim_mpi.plotting.moonlet import moonlet_figure
from ringsim_mpi.plotting.orbits import MOST_PATHS, elements_figure, paths_figure
from ringsim_mpi.plotting.series import phase_figure, series_figure
from ringsim_mpi.plotting.state import state_figure
from ringsim_mpi.plotting.structure import sizes_figure, structure_figure
from ringsim_mpi.plotting.view import Framing, views_of
from ringsim_mpi.plotting.waves import space_time_figure
from ringsim_mpi.plotting.whole_ring import whole_ring_figure

FIGURE_TITLES = {
    "series": "Time series",
    "phase": "Against orbital phase",
    "moonlet": "The moonlet",
    "edges": "The gap's edges",
    "clumps": "Clumps",
    "orbits": "Orbits",
    "structure": "Structure",
    "space-time": "Radial waves",
    "sizes": "By particle size",
    "state": "Latest state",
}
_MOST_ON_A_PATH = 1000
_MOST_AVERAGED = 8
_MOST_TIMES_FOR_CLUMPS = 100
_PARTICLES_IN_CLUMPS = 500_000
"""Clumps take seconds to find, so these limit the snapshots searched and the particles in all of them."""
_PARTICLES_IN_WAVES = 20_000_000
_PARTICLES_AVERAGED = 1_000_000
"""A box with this many particles holds so many wakes that one snapshot is a fair average."""


def run_figures(run: SavedRun, settle: float | None, framing: Framing | None = None) -> Iterator[tuple[str, Figure]]:
    """Yield the name and figure of each kind in `FIGURE_TITLES` that the run has data for."""
    newest = run.newest
    columns = run.columns
    settled = settling_time(columns["time"], settle, run.scenario.period) if columns else 0.0
    if newest:
        yield "state", state_figure(newest, *views_of([newest], framing or Framing()))
    has_test_particles = newest is not None and any(np.any(piece.arrays().get("test")) for piece in newest.pieces())
    if series := series_figure(columns, run.scenario, settled, has_test_particles):
        yield "series", series
    if run.scenario.box.nonlinearity and (phase := phase_figure(columns, run.scenario, settled)):
        yield "phase", phase
    if moonlet := moonlet_figure(columns, run.scenario, settled):
        yield "moonlet", moonlet
    if not (newest and newest.count):
        return
    if newest.scenario.box.gap:
        yield "edges", edges_figure(newest)
    if newest.scenario.has_gravity and newest.scenario.collides and newest.count <= _PARTICLES_IN_CLUMPS:
        states = run.states(int(np.clip(_PARTICLES_IN_CLUMPS // newest.count, 2, _MOST_TIMES_FOR_CLUMPS)))
        if growth := growth_figure(states):
            yield "clumps", growth
    if (newest.is_sheet or newest.roles.has_ring) and (sizes := sizes_figure(newest)):
        yield "sizes", sizes
    # A box is made wider than it is long to let radial waves grow.
    if newest.box.boundary == "shear" and not newest.scenario.is_forced and newest.size[0] >= 2 * newest.size[1]:
        states = run.states(int(np.clip(_PARTICLES_IN_WAVES // newest.count, FEWEST_SNAPSHOTS, _MOST_ON_A_PATH)))
        if len(states) >= FEWEST_SNAPSHOTS:
            yield "space-time", space_time_figure(space_time(states), run.scenario)
    if not newest.is_sheet and newest.count <= MOST_PATHS:
        yield "orbits", paths_figure(run.states(_MOST_ON_A_PATH))
    elif newest.scenario.central:
        yield "orbits", elements_figure(newest)
        if newest.roles.has_ring:
            yield "structure", whole_ring_figure(newest)
    elif newest.is_sheet or not newest.roles.has_pile:
        states = settled_states(run, settle, int(np.clip(_PARTICLES_AVERAGED // newest.count, 1, _MOST_AVERAGED)))
        yield "structure", structure_figure([state for state in states if state.count])
