"""The curves of `observe`, and the lit ring."""

import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.footprints import Transmission
from ringsim_mpi.analysis.light import Angles, Layer, Light
from ringsim_mpi.analysis.observation import Setting
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import axis_label, labelled
from ringsim_mpi.kernels import Floats
from ringsim_mpi.plotting.canvas import add_note, caption, new_figure, set_title, stacked_figure, style_graph
from ringsim_mpi.plotting.density import aspect_of

_SUBPIXELS = 3
_MOST_RADII_ACROSS = 500
"""In a view of more radii than this, spheres and their shadows would be lost in the pixels."""
_ANGLES = {
    "phase": ("phase_angle", "phase angle (degrees)"),
    "azimuth": ("observer_azimuth", "the observer's azimuth from the x axis (degrees)"),
    "elevation": ("observer_elevation", "the observer's elevation (degrees)"),
}
_PANELS = [
    ("brightness", "Brightness", "I/F"),
    ("optical_depth", "Line-of-sight optical depth", "−sin B ln T"),
    ("transmission_variance", "Variance in a footprint", "variance of T"),
]


def curves_figure(table: dict[str, Floats], against: str, note: str) -> Figure:
    angle, label = _ANGLES[against]
    panels = [panel for panel in _PANELS if panel[0] in table]
    figure = new_figure(1.5 + 4.5 * len(panels), 3.9)
    for axes, (name, title, symbol) in zip(figure.subplots(1, len(panels)), panels):
        style_graph(axes, title if np.isfinite(table[name]).any() else f"{title}: opaque", label, symbol)
        values = np.where(np.isfinite(table[name]), table[name], np.nan)
        axes.errorbar(np.abs(table[angle]), values, table[f"{name}_error"], marker=".", linewidth=1.3, elinewidth=0.8)
        axes.margins(x=0.02)
        if against == "azimuth":
            axes.set_xticks(range(0, 361, 45))
    add_note(figure, note)
    return figure


def transmission_figure(state: SavedState, seen: Transmission, footprint: float, observer: Angles) -> Figure:
    figure = new_figure(8.0, 6.6)
    axes = figure.subplots()
    image = axes.pcolormesh(seen.x, seen.y, seen.values.T, shading="nearest", cmap="magma", vmin=0, rasterized=True)
    axes.set(xlabel=axis_label(0, state.scenario), ylabel=axis_label(1, state.scenario))
    axes.set_aspect(aspect_of(*state.size[:2]))
    view = "A footprint of {:g}, seen from {:g}°, azimuth {:g}°".format(footprint, *observer)
    set_title(axes, f"{caption(state)}\n{view}: mean {seen.mean:.3g}, variance {seen.variance:.3g}")
    figure.colorbar(image, ax=axes, label="transmission")
    return figure


def photographed(layer: Layer, light: Light, sides: Floats, axes: Any) -> Floats:
    """Return a grey from 0 to 1 for each pixel of the axes, which show a rectangle about the origin with two sides."""
    columns, rows = map(round, axes.bbox.size)
    u, v = np.meshgrid(*(np.linspace(-0.5, 0.5, count * _SUBPIXELS) for count in (columns, rows)))
    feet = np.outer(sides[0], u) + np.outer(sides[1], v)
    image = layer.through(feet, light).reshape(rows, _SUBPIXELS, columns, _SUBPIXELS).mean(axis=(1, 3))
    return np.asarray(np.minimum(image / (np.quantile(image, 0.999) or 1.0), 1) ** (1 / 2.2))


def lit_figure(state: SavedState, setting: Setting, radius: float) -> Figure:
    """Draw the middle of the box and its images as the observer sees them. `radius` is a typical sphere's."""
    figure, (axes,) = stacked_figure(9.0, [5.5], gap=0.0)
    light = setting.light()
    width = min(max(state.size[:2]), _MOST_RADII_ACROSS * radius or math.inf)
    height = width * axes.bbox.height / axes.bbox.width
    azimuth = math.radians(setting.observer[1])
    right = np.array([-math.sin(azimuth), math.cos(azimuth), 0.0])
    shown = photographed(Layer(state), light, np.array([width * right, height * np.cross(light.observer, right)]), axes)
    axes.imshow(shown, origin="lower", extent=np.divide([-width, width, -height, height], 2), cmap="gray", clim=(0, 1))
    axes.set(xlabel=labelled("across the view", "length", state.scenario))
    angles = "Sun at {:g}°, azimuth {:g}°; seen from {:g}°, azimuth {:g}°".format(*setting.sun, *setting.observer)
    set_title(axes, f"{caption(state)}\n{angles}")
    return figure
