"""The picture of a state: from above, and from the side."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure

from ringsim_mpi.analysis.maps import surface_density
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.jit import Floats
from ringsim_mpi.particles import Particles
from ringsim_mpi.plotting.canvas import DPI, new_figure, save

MOST_DRAWN = 300_000
"""Beyond this many, particles are smaller than a pixel and a density map shows more."""
_WIDTH = 7.0
_SKY = "#0b1020"
_LONGEST_ASPECT = 4


def draw_state(snapshot: Path, output: Path) -> None:
    save(state_figure(SavedState(snapshot)), output)


def state_figure(state: SavedState, bounds: Floats | None = None) -> Figure:
    """`bounds` fixes the view, as a film needs."""
    bounds = state.bounds if bounds is None else bounds
    width, length, height = bounds[1] - bounds[0]
    aspect = float(np.clip(length / width, 1 / _LONGEST_ASPECT, 1.5))
    is_stretched = not 1 / _LONGEST_ASPECT <= length / width <= _LONGEST_ASPECT
    is_map = state.count > MOST_DRAWN or (is_stretched and state.count > 2000)
    side = 0.0 if is_map else float(np.clip(height / width, 0.08, 0.5))
    figure = new_figure(_WIDTH + (1.9 if is_map else 0.9), _WIDTH * (aspect + side) + 1.1)
    if is_map:
        top = bottom = figure.subplots()
        _draw_map(top, state)
    else:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[aspect, side])
        particles, pixel = state.sample(MOST_DRAWN), max(width, length / aspect) / (_WIDTH * DPI)
        _draw_spheres(top, particles, 1, particles.position[:, 2], (bounds[0, 2], bounds[1, 2]), pixel)
        _draw_spheres(bottom, particles, 2, -particles.position[:, 1], (-bounds[1, 1], -bounds[0, 1]), pixel)
        bottom.set(ylim=np.array([-0.5, 0.5]) * side * width, ylabel=labelled("z", "length", state.scenario))
    x, y = ("x, away from the planet", "y, along the orbit") if state.scenario.is_rotating else "xy"
    top.set(
        xlim=bounds[:, 0],
        ylim=bounds[:, 1],
        ylabel=labelled(y, "length", state.scenario),
        title=_title(state),
    )
    bottom.set_xlabel(labelled(x, "length", state.scenario))
    if not is_stretched and (is_map or length / width > aspect):
        top.set_aspect("equal")
    return figure


def _title(state: SavedState) -> str:
    period = state.scenario.period
    when = f"after {state.time / period:.2f} orbits" if period else f"at time {state.time:.4g}"
    return f"{state.count:,} particles {when} (step {state.step:,})"


def _draw_spheres(
    axes: Any, particles: Particles, up: int, nearness: Floats, span: tuple[float, float], pixel: float
) -> None:
    """At true size, the nearer ones brighter and on top. One too small to see gets a dot."""
    order = np.argsort(nearness + particles.radius)
    smallest = pixel * (1.0 if len(particles) > 2000 else 2.0 if len(particles) > 50 else 6.0)
    diameter = np.maximum(2 * particles.radius[order], smallest)
    colours = colormaps["bone"](np.interp(nearness[order], span, (0.45, 1.0)))
    centres = particles.position[order][:, [0, up]]
    axes.set_facecolor(_SKY)
    axes.add_collection(
        EllipseCollection(
            diameter, diameter, 0, units="xy", offsets=centres, offset_transform=axes.transData,
            facecolors=colours, edgecolors=_SKY, linewidths=np.clip(0.06 * (diameter / pixel - 2), 0, 0.3),
            rasterized=True,
        )
    )  # fmt: skip


def _draw_map(axes: Any, state: SavedState) -> None:
    density = surface_density(state)
    filled = density.values[density.values > 0]
    low, high = np.quantile(filled, [0.02, 0.999]) if filled.size else (0.1, 1.0)
    norm = LogNorm(low, high, clip=True) if state.box.boundary == "none" and low < high else PowerNorm(0.7, 0, high)
    extent = (*density.x_edges[[0, -1]], *density.y_edges[[0, -1]])
    image = axes.imshow(density.values.T, origin="lower", extent=extent, cmap="magma", norm=norm, aspect="auto")
    axes.figure.colorbar(image, label=labelled("surface density", "surface_density", state.scenario))
