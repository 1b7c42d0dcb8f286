"""The columns of `diagnostics.csv` against time."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.averages import kept_energy, superseded
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.kernels import Floats
from ringsim_mpi.plotting.canvas import GREY, new_figure, style_graph
from ringsim_mpi.scenario.schema import Scenario

_FAMILIES = ("sigma", "nu", "spin", "momentum", "angular")
"""Columns that start with one of these words share a panel."""
_NAMES = {
    "sigma": ("Velocity dispersion", "σ"),
    "nu": ("Viscosity", "ν"),
    "toomre_q": ("Toomre parameter", "Q"),
    "optical_depth": ("Geometric optical depth", "τ"),
    "filling_factor": ("Midplane filling factor", "share of the plane z = 0"),
    "collision_rate": ("Collision rate", "impacts a particle"),
    "max_overlap": ("Deepest overlap", "overlap / smaller radius"),
    "dissipated": ("Dissipated energy", "energy"),
    "energy_error": ("Energy error", "ΔE / |E₀|"),
    "angular": ("Angular momentum", "L"),
    "rms_eccentricity": ("Eccentricity", "root mean square"),
    "rms_geometric_eccentricity": ("Geometric eccentricity", "root mean square"),
    "rms_geometric_inclination": ("Geometric inclination", "root mean square (degrees)"),
    "ring_radius": ("The ring's radius", "mean guiding radius"),
    "ring_width": ("The ring's width", "√12 standard deviations"),
    "rms_inclination": ("Inclination", "root mean square (degrees)"),
}


def series_figure(
    columns: dict[str, Floats], scenario: Scenario, settled: float, has_test_particles: bool = False
) -> Figure | None:
    """The time after `settled` is shaded. None if there is nothing to draw."""
    panels: dict[str, list[str]] = {}
    keeps_particles = "particles" not in columns and not np.any(columns.get("escaped", 0))
    if "energy" in columns and (keeps_particles or "removed_energy" in columns):
        # What test particles dissipate was never part of the energy.
        kept = kept_energy(columns | {"dissipated": 0 * columns["time"]} if has_test_particles else columns, scenario)
        columns = {"energy_error": (kept - kept[0]) / abs(kept[0])} | columns if kept[0] else columns
    for name, values in columns.items():
        if name not in ("step", "time", *superseded(columns)) and np.isfinite(values).any():
            family = name.partition("_")[0]
            panels.setdefault(family if family in _FAMILIES else name, []).append(name)
    if not panels:
        return None
    across = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    down = math.ceil(len(panels) / across)
    figure = new_figure(max(4.2 * across, 6.0), 2.9 * down + 0.3)
    # The first panels, which hold several curves each, take up any spare room.
    grid, spare = figure.add_gridspec(down, across), down * across - len(panels)
    cells = [grid[k // across, k % across] for k in range(down * across)]
    if spare == 2:
        cells[:6] = [grid[0, :2], grid[1, :2], cells[2], cells[5]]
    elif spare == 1:
        cells[:2] = [grid[0, :2]]
    for cell, (quantity, names) in zip(cells, panels.items()):
        _draw_panel(figure.add_subplot(cell), quantity, names, columns, scenario, settled)
    figure.supxlabel("Averages are taken over the shaded time.", color=GREY, fontsize="small")
    return figure


def _draw_panel(
    axes: Any, quantity: str, names: list[str], columns: dict[str, Floats], scenario: Scenario, settled: float
) -> None:
    words = quantity.replace("_", " ")
    title, symbol = _NAMES.get(quantity, (words.capitalize(), words))
    clock = "time (orbits)" if scenario.period else labelled("time", "time", scenario)
    style_graph(axes, title, clock, labelled(symbol, quantity, scenario))
    times = columns["time"] / (scenario.period or 1.0)
    is_short = len(times) < 20
    for name in names:
        label = name.rpartition("_")[2]
        axes.plot(times, columns[name], linewidth=1.3, marker="." if is_short else "", label=label)
    axes.axvspan(settled / (scenario.period or 1.0), times[-1], color=GREY, alpha=0.12, linewidth=0)
    if len(names) > 1:
        axes.legend(frameon=False, ncols=min(len(names), 3), loc="upper left", columnspacing=1, handlelength=1.2)
        axes.margins(y=0.18)
