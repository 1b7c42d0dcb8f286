"""A whole ring unrolled, its modes, its profiles, and what an occultation would see."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.maps import radial_profile
from ringsim_mpi.analysis.polar import azimuthal_modes, polar_map
from ringsim_mpi.analysis.shadows import occultation
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.plotting.canvas import add_note, caption, new_figure, set_title, style_graph
from ringsim_mpi.plotting.density import add_colour_bar
from ringsim_mpi.plotting.structure import draw_dispersion, draw_profiles


def whole_ring_figure(state: SavedState) -> Figure:
    scenario = state.scenario
    radial = radial_profile(state, int(np.clip(math.sqrt(state.count) / 3, 16, 200)))
    has_mass = bool(radial.density.any())
    distance = labelled("radius", "length", scenario)
    figure = new_figure(13.8, 10.0)
    last_row: Any = ["radial", "vertical", "dispersion" if has_mass else "."]
    panels = figure.subplot_mosaic([["map"] * 3, ["modes", "occultation", "occultation"], last_row])
    draw_profiles(panels, state, radial, distance, has_mass)
    if has_mass:
        draw_dispersion(panels["dispersion"], radial, scenario, distance, ("outward", "along", "up"))

    unrolled = polar_map(state)
    values = unrolled.values if has_mass else unrolled.coverage
    extent = 0, 360, unrolled.radius_edges[0], unrolled.radius_edges[-1]
    high = np.quantile(values, 0.999) or 1.0
    image = panels["map"].imshow(values, origin="lower", extent=extent, cmap="magma", vmin=0, vmax=high, aspect="auto")
    panels["map"].set(xlabel="azimuth (degrees)", ylabel=distance, xticks=range(0, 361, 45))
    set_title(panels["map"], "The ring, unrolled")
    add_colour_bar(panels["map"], image, panels["radial"].get_ylabel())

    modes = azimuthal_modes(state, most=20)
    style_graph(panels["modes"], "Modes of the mean radius", "m", labelled("amplitude", "length", scenario))
    panels["modes"].bar(modes.m, modes.amplitude)
    panels["modes"].set_xticks(modes.m[1::2])

    style_graph(panels["occultation"], "Occultation, looking outward", distance, "−sin B ln T")
    for elevation in 10, 30, 90:
        seen = occultation(state, elevation, bins=len(radial.position), rays=400_000)
        panels["occultation"].plot(seen.radius, seen.optical_depth, linewidth=1.3, label=f"B = {elevation}°")
    panels["occultation"].set_ylim(bottom=0)
    panels["occultation"].legend(frameon=False)
    add_note(figure, caption(state))
    return figure
