"""The largest clumps over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.aggregates import clumps
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled, time_label
from ringsim_mpi.plotting.canvas import new_figure, style_graph

_RANKS = ("largest", "second", "third")
_LEAST_SHARE = 0.05
"""A clump is shown if it has this share of the largest one's mass."""
_LEAST_GROWTH = 10
"""A clump is worth a figure if it has this many members, or the largest mass has grown this many times."""


def growth_figure(states: Sequence[SavedState]) -> Figure | None:
    """Return the figure of the largest clumps over time, or None if nothing has gathered."""
    scenario = states[-1].scenario
    table = np.full((3, len(states), len(_RANKS)), np.nan)
    has_gathered = False
    for k, state in enumerate(states):
        found = clumps(state, fewest=1 if scenario.accretes else 2)
        shown = np.count_nonzero(found.mass[: len(_RANKS)] >= _LEAST_SHARE * found.mass.max(initial=0.0))
        table[:, k, :shown] = found.mass[:shown], found.radius[:shown], found.a[:shown]
        has_gathered |= any(len(members) >= _LEAST_GROWTH for members in found.members[:shown])
    if not (has_gathered or table[0, -1, 0] >= _LEAST_GROWTH * table[0, 0, 0]):
        return None
    place = "guiding centre's x" if scenario.is_rotating else "semi-major axis"
    kinds = [("Mass", "mass", "mass"), ("Size", "radius", "length"), ("Orbit", place, "length")]
    kinds = kinds[: 2 + np.isfinite(table[2]).any()]
    figure = new_figure(4.4 * len(kinds), 3.6)
    times = [state.time / (scenario.period or 1.0) for state in states]
    for axes, values, (title, name, quantity) in zip(figure.subplots(1, len(kinds)), table, kinds):
        style_graph(axes, f"{title} of the clumps", time_label(scenario), labelled(name, quantity, scenario))
        for rank, series in zip(_RANKS, values.T):
            axes.plot(times, series, ".-" if rank == _RANKS[0] else ".", linewidth=1.3, label=rank)
    figure.axes[0].legend(frameon=False)
    return figure
