"""Radial waves against time, and how fast each mode has grown."""

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ringsim_mpi.analysis.units import axis_label, labelled
from ringsim_mpi.analysis.waves import SpaceTime
from ringsim_mpi.plotting.canvas import GREY, new_figure, set_title, style_graph
from ringsim_mpi.scenario.schema import Scenario

_MODES_SHOWN = 4


def space_time_figure(waves: SpaceTime, scenario: Scenario) -> Figure:
    period = scenario.period or 1.0
    orbits = waves.time / period
    figure = new_figure(13.0, 4.2)
    diagram, growth, rates = figure.subplots(1, 3, width_ratios=[1.4, 1, 1])

    contrast = CenteredNorm(1, float(np.nanquantile(np.abs(waves.density - 1), 0.995)) or 1.0)
    image = diagram.pcolormesh(waves.x, orbits, waves.density, rasterized=True, cmap="RdBu_r", norm=contrast)
    diagram.set(xlabel=axis_label(0, scenario), ylabel="time (orbits)")
    set_title(diagram, "Radial density")
    figure.colorbar(image, ax=diagram, label="over its mean")

    style_graph(growth, "The strongest modes", "time (orbits)", "amplitude / mean density")
    for mode in np.sort(np.argsort(-waves.amplitude.max(axis=0))[:_MODES_SHOWN]):
        growth.semilogy(orbits, waves.amplitude[:, mode], linewidth=1.2, label=f"{waves.wavelength[mode]:.3g}")
    growth.axvspan(*np.divide(waves.fitted, period), color=GREY, alpha=0.12, linewidth=0)
    growth.legend(frameon=False, title=labelled("wavelength", "length", scenario), ncols=2)

    style_graph(rates, "Growth in the shaded time", labelled("wavelength", "length", scenario), "growth rate / Ω")
    rate, error = waves.growth_rate / scenario.omega, waves.growth_rate_error / scenario.omega
    rates.errorbar(waves.wavelength, rate, error, marker=".", linewidth=1.0, elinewidth=0.7)
    rates.axhline(0.0, color=GREY, linewidth=0.8)
    rates.set_xscale("log", subs=[])
    rates.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}")
    rates.margins(x=0.03)
    return figure
