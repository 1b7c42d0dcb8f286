"""The surface density map as a panel."""

from typing import Any, Literal

import numpy as np
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.patches import Circle

from ringsim_mpi.analysis.maps import DensityMap
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import axis_label, labelled

LONGEST_TRUE_ASPECT = 8


def aspect_of(width: float, length: float) -> Literal["auto", "equal"]:
    """Return how a map is scaled: truly, unless the box is too long for that."""
    return "auto" if max(width, length) > LONGEST_TRUE_ASPECT * min(width, length) else "equal"


def draw_density(axes: Any, state: SavedState, density: DensityMap, colours: tuple[float, float]) -> None:
    """Draw the map, and the bodies that it leaves out over it at true size."""
    low, high = colours
    # With no boundary, the density spans decades.
    is_log = state.box.boundary == "none"
    norm = LogNorm(low, high) if is_log else PowerNorm(0.7, 0, high)
    extent = (*density.x_edges[[0, -1]], *density.y_edges[[0, -1]])
    aspect = aspect_of(np.ptp(density.x_edges), np.ptp(density.y_edges))
    values = np.maximum(density.values, low if is_log else 0).T
    image = axes.imshow(values, origin="lower", extent=extent, cmap="magma", norm=norm, aspect=aspect)
    for (x, y, _), radius in zip(state.bodies.position, state.bodies.radius):
        axes.add_patch(Circle((x, y), radius, facecolor="#c9d3e0", edgecolor="white", linewidth=0.6))
    axes.set(xlabel=axis_label(0, state.scenario), ylabel=axis_label(1, state.scenario), facecolor="black")
    add_colour_bar(axes, image, labelled("surface density", "surface_density", state.scenario))


def add_colour_bar(axes: Any, image: Any, label: str) -> None:
    """Add a colour bar that is as tall as the image and always equally thick, whatever the image's shape."""
    inches = axes.get_position().width * axes.figure.get_figwidth()
    axes.figure.colorbar(image, cax=axes.inset_axes((1 + 0.1 / inches, 0, 0.13 / inches, 1)), label=label)
