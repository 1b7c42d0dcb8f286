"""The columns of `diagnostics.csv` against time, and against the phase of a breathing box."""

import math

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.averages import superseded
from ringsim_mpi.analysis.units import QUANTITIES, Quantity, labelled, time_label
from ringsim_mpi.diagnostics.energy import kept_energy
from ringsim_mpi.kernels import Floats
from ringsim_mpi.plotting.canvas import GREY, add_note, literal, new_figure, style_graph
from ringsim_mpi.plotting.moonlet import DRAWN_WITH_THE_MOONLET
from ringsim_mpi.scenario.schema import Scenario

_FEWEST_PHASES, _MOST_PHASES = 4, 100
_LARGEST_DRAWN = 1e300
"""matplotlib's ticks overflow on an axis that reaches much farther than this."""
_FAMILIES = ("sigma", "nu", "stress", "spin", "momentum", "angular", "clump", "flowed")
"""Columns that start with one of these words share a panel."""


def series_figure(
    columns: dict[str, Floats], scenario: Scenario, settled: float, has_test_particles: bool = False
) -> Figure | None:
    """Draw the columns against time, shaded after `settled`. Return None if there is nothing to draw."""
    if not columns:
        return None
    keeps_particles = "particles" not in columns and not np.any(columns.get("escaped", 0))
    if "energy" in columns and (keeps_particles or "removed_energy" in columns):
        # What test particles dissipate was never part of the energy.
        kept = kept_energy(columns | {"dissipated": 0 * columns["time"]} if has_test_particles else columns, scenario)
        columns = {"energy_error": (kept - kept[0]) / abs(kept[0])} | columns if kept[0] else columns
    period = scenario.period or 1.0
    times = columns["time"] / period
    figure = _panels(columns, scenario, times, time_label(scenario), "Averages are taken over the shaded time.")
    for axes in figure.axes if figure else ():
        axes.axvspan(settled / period, times[-1], color=GREY, alpha=0.12, linewidth=0)
    return figure


def phase_figure(columns: dict[str, Floats], scenario: Scenario, settled: float) -> Figure | None:
    """Draw the rows after `settled`, folded onto one orbit. Return None if they are too few."""
    if not columns or not (rows := columns["time"] > settled).any():
        return None
    period = scenario.period or 1.0
    bins = int(np.clip(round(period / (scenario.output.diagnostics_every or 1) / scenario.dt), 1, _MOST_PHASES))
    place = np.rint(columns["time"][rows] / period * bins).astype(np.int64) % bins
    if len(found := np.unique(place)) < _FEWEST_PHASES:
        return None
    shown = {name: values[rows] for name, values in columns.items() if name != "dissipated"}
    means = {name: np.array([values[place == k].mean() for k in found]) for name, values in shown.items()}
    note = f"Means from orbit {settled / period:.3g} on. The box is narrowest at 0°, and widest at 180°."
    figure = _panels(means, scenario, found * 360 / bins, "orbital phase (degrees)", note)
    for axes in figure.axes if figure else ():
        axes.set_xticks(range(0, 361, 90))
    return figure


def _panels(columns: dict[str, Floats], scenario: Scenario, times: Floats, clock: str, note: str) -> Figure | None:
    panels: dict[str, list[str]] = {}
    for name, values in columns.items():
        is_elsewhere = name in ("step", "time", *superseded(columns)) or name.startswith(DRAWN_WITH_THE_MOONLET)
        if not is_elsewhere and np.isfinite(values).any():
            family = name.partition("_")[0]
            panels.setdefault(family if family in _FAMILIES and name not in QUANTITIES else name, []).append(name)
    if not panels:
        return None
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    down = math.ceil(len(panels) / across)
    figure = new_figure(max(4.2 * across, 6.0), 2.9 * down + 0.3)
    # The first panels, which hold several curves each, take up any spare room.
    grid = figure.add_gridspec(down, across)
    spare = down * across - len(panels)
    cells = [grid[k // across, k % across] for k in range(down * across)]
    if spare == 2:
        cells[:6] = [grid[0, :2], grid[1, :2], cells[2], cells[5]]
    elif spare == 1:
        cells[:2] = [grid[0, :2]]
    for cell, (quantity, names) in zip(cells, panels.items()):
        axes = figure.add_subplot(cell)
        words = literal(quantity.replace("_", " "))
        _, title, symbol, _ = QUANTITIES.get(quantity, Quantity())
        style_graph(axes, title or words.capitalize(), clock, labelled(symbol or words, quantity, scenario))
        for name in names:
            values = np.where(np.abs(columns[name]) < _LARGEST_DRAWN, columns[name], np.nan)
            label = literal(name.rpartition("_")[2] or name)
            axes.plot(times, values, ".-" if len(times) < 20 else "-", linewidth=1.3, label=label)
        if len(names) > 1:
            axes.legend(frameon=False, ncols=min(len(names), 3), loc="upper left", columnspacing=1, handlelength=1.2)
            axes.margins(y=0.18)
    add_note(figure, note)
    return figure
