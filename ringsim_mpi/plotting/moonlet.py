"""A moonlet's growth, the random walk of its orbit, and the spectrum of the force that drives it."""

from typing import Any

import numpy as np
from matplotlib import mlab, ticker
from matplotlib.figure import Figure

from ringsim_mpi.analysis.units import labelled, physical_unit
from ringsim_mpi.generators.moonlet import mass_of_moonlet
from ringsim_mpi.kernels import Floats
from ringsim_mpi.plotting.canvas import GREY, new_figure, style_graph
from ringsim_mpi.scenario.schema import Scenario

DRAWN_WITH_THE_MOONLET = "moonlet_a", "moonlet_bound_mass", "moonlet_force", "moonlet_gravity"
_FEWEST_ROWS = 16
_SEGMENTS = 4
"""The spectrum is a mean over overlapping segments, each this many times shorter than the rows (Welch 1967)."""


def moonlet_figure(columns: dict[str, Floats], scenario: Scenario, settled: float) -> Figure | None:
    if not (scenario.moonlet and scenario.period and np.isfinite(columns.get("moonlet_a", np.nan)).any()):
        return None
    orbits = columns["time"] / scenario.period
    mass = mass_of_moonlet(scenario.moonlet)
    figure = new_figure(12.6, 3.6)
    growth, walk, spectrum = figure.subplots(1, 3)
    style_graph(growth, "The moonlet's pile", "time (orbits)", "bound mass / the moonlet's")
    growth.plot(orbits, columns["moonlet_bound_mass"] / mass, linewidth=1.3)

    title = "The drift that it is kept from" if scenario.moonlet.fixed else "Its random walk"
    style_graph(walk, title, "time (orbits)", labelled("change of the guiding centre", "length", scenario))
    if not scenario.moonlet.fixed:
        width = scenario.box.size[0] if scenario.repeats and scenario.box.size else np.inf
        centre = np.unwrap(columns["moonlet_a"], period=width) if np.isfinite(width) else columns["moonlet_a"]
        walk.plot(orbits, centre - centre[0], linewidth=4, color=GREY, alpha=0.5, label="measured")
    for name, label in ("force", "from the whole force"), ("gravity", "from gravity alone"):
        impulse = np.cumsum(columns[f"moonlet_{name}_y"] * np.diff(columns["time"], prepend=0.0))
        walk.plot(orbits, 2 * impulse / (mass * scenario.omega), linewidth=1.3, label=label)
    walk.legend(frameon=False)

    power = "power (N² orbit)" if physical_unit("force", scenario) == "N" else "power"
    style_graph(spectrum, "The force's spectrum", "cycles an orbit", power)
    is_regular = columns["step"] % (scenario.output.diagnostics_every or np.inf) == 0
    rows = (columns["time"] > settled) & is_regular & np.isfinite(columns["moonlet_a"])
    _draw_spectra(spectrum, orbits[rows], {axis: columns[f"moonlet_force_{axis}"][rows] for axis in "xyz"})
    return figure


def _draw_spectra(axes: Any, orbits: Floats, forces: dict[str, Floats]) -> None:
    if len(orbits) >= _FEWEST_ROWS and np.ptp(np.diff(orbits)) < 1e-6 * (orbits[1] - orbits[0]):
        size = len(orbits) // _SEGMENTS
        rate = 1 / (orbits[1] - orbits[0])
        for axis, force in forces.items():
            if np.ptp(force) > 0:
                power, frequency = np.array(mlab.psd(force, size, rate, detrend="mean", noverlap=size // 2))
                axes.loglog(frequency[1:], power[1:], linewidth=1.3, label=axis)
    if axes.lines:
        axes.legend(frameon=False)
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(ticker.LogFormatter())
    else:
        note = f"It needs a force, and {_FEWEST_ROWS} evenly\nspaced rows after the settling time."
        axes.text(0.5, 0.5, note, ha="center", color=GREY, transform=axes.transAxes)
