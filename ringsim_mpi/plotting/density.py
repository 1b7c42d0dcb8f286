"""This module draws the surface density map as a panel."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.patches import Circle

from ringsim_mpi.analysis.maps import DensityMap
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.scenario.schema import Scenario

LONGEST_TRUE_ASPECT = 8
"""The map of a box with a greater ratio of sides than this is stretched to fill its panel."""


def axis_label(axis: int, scenario: Scenario) -> str:
    names = ("x, away from the planet", "y, along the orbit", "z") if scenario.is_rotating else "xyz"
    return labelled(names[axis], "length", scenario)


def colour_range(density: DensityMap) -> tuple[float, float]:
    filled = density.values[density.values > 0]
    low, high = np.quantile(filled, [0.02, 0.999]) if filled.size else (0.1, 1.0)
    return min(low, high / 10), high


def draw_density(axes: Any, state: SavedState, density: DensityMap, colours: tuple[float, float]) -> None:
    """Draw the map, and the bodies that it leaves out over it at true size."""
    low, high = colours
    # With no boundary, the density spans decades.
    is_log = state.box.boundary == "none"
    norm = LogNorm(low, high) if is_log else PowerNorm(0.7, 0, high)
    left, right, bottom, top = extent = (*density.x_edges[[0, -1]], *density.y_edges[[0, -1]])
    is_long = not 1 / LONGEST_TRUE_ASPECT <= (top - bottom) / (right - left) <= LONGEST_TRUE_ASPECT
    values = np.maximum(density.values, low if is_log else 0).T
    image = axes.imshow(values, origin="lower", extent=extent, cmap="magma", norm=norm, aspect="auto" if is_long else 1)
    for (x, y, _), radius in zip(state.bodies.position, state.bodies.radius):
        axes.add_patch(Circle((x, y), radius, facecolor="#c9d3e0", edgecolor="white", linewidth=0.6))
    axes.set(xlabel=axis_label(0, state.scenario), ylabel=axis_label(1, state.scenario), facecolor="black")
    add_colour_bar(axes, image, labelled("surface density", "surface_density", state.scenario))


def add_colour_bar(axes: Any, image: Any, label: str) -> None:
    """Add a colour bar that is as tall as the image and always equally thick, whatever the image's shape."""
    inches = axes.get_position().width * axes.figure.get_figwidth()
    axes.figure.colorbar(image, cax=axes.inset_axes((1 + 0.1 / inches, 0, 0.13 / inches, 1)), label=label)
