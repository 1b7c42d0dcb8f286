"""These functions draw on matplotlib axes, for notebooks and for figures of your own."""

from typing import Any

from ringsim_mpi.analysis.averages import RunLike, series_of, total_viscosity
from ringsim_mpi.analysis.state import SnapshotLike, state_of
from ringsim_mpi.analysis.units import labelled, physical_unit, time_label
from ringsim_mpi.errors import InputError
from ringsim_mpi.plotting.view import Framing
from ringsim_mpi.settings.arguments import checked, shown

__all__ = ["series", "state"]


@checked
def state(snapshot: SnapshotLike, ax: Any = None, *, side: bool = False, zoom: float = 1.0) -> Any:
    """Draw a snapshot or a live simulation from above, or from the `side`. Return the axes, by default new ones."""
    from ringsim_mpi.plotting.state import draw_on  # matplotlib is slow to import.

    framing = Framing(zoom)
    found = state_of(snapshot)
    ax = _axes(ax)
    draw_on(ax, found, side, framing)
    return ax


@checked
def series(run: RunLike, *columns: Any, ax: Any = None) -> Any:
    """Draw some columns of a run's diagnostics against time. Return the axes, which are new by default.

    `run` is a directory, or a live simulation that has been measured. `nu_total` may be among the columns.
    """
    table, scenario = series_of(run)
    table = table | ({"nu_total": total_viscosity(table)} if "nu_trans" in table else {})
    if unknown := [name for name in columns or [None] if not (isinstance(name, str) and name in table)]:
        raise InputError(f"{shown(unknown[0])} is no column: name one or more of {', '.join(table) or 'none so far'}")
    ax = _axes(ax)
    for name in columns:
        ax.plot(table["time"] / (scenario.period or 1.0), table[name], label=name)
    unit, *others = {physical_unit(name, scenario) for name in columns}
    ax.set_xlabel(time_label(scenario))
    ax.set_ylabel(labelled(columns[0], columns[0], scenario) if len(columns) == 1 else "" if others else unit)
    if len(columns) > 1:
        ax.legend()
    return ax


def _axes(ax: Any) -> Any:
    from matplotlib import axes, pyplot

    if not isinstance(ax, axes.Axes | None):
        raise InputError(f"ax is {shown(ax)}, but must be matplotlib axes or None")
    return ax or pyplot.subplots()[1]
