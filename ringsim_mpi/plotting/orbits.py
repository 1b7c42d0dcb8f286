"""The paths of a few bodies, or the eccentricities and inclinations of a ring's or a disc's many."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.elements import elements_about, primary_of, relative_to
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.plotting.canvas import COLOURS, GREY, add_note, caption, new_figure, style_graph

MOST_PATHS = 64
_MOST_POINTS = 50_000
_CONICS_DRAWN = 12


def paths_figure(states: Sequence[SavedState]) -> Figure:
    """Draw the bodies' paths. About a central body each snapshot gives a conic, as they may be many orbits apart."""
    scenario = states[-1].scenario
    if scenario.central:
        primary = primary_of(states[-1])
        everything = concatenate([relative_to(primary_of(state), state.particles()) for state in states])
    else:
        everything = concatenate([state.particles() for state in states])
    ids = np.unique(everything.id)
    figure = new_figure(11.0, 5.4)
    for axes, up, title in zip(figure.subplots(1, 2), (1, 2), ("Orbits from above", "From the side")):
        style_graph(axes, title, labelled("x", "length", scenario), labelled("xyz"[up], "length", scenario))
        axes.margins(0.06)
        axes.set_aspect("equal", adjustable="datalim")
        for number, colour in zip(ids, itertools.cycle(COLOURS)):
            path = everything[everything.id == number]
            if scenario.central:
                _draw_conics(axes, path, scenario.physics.G * (primary.mass[0] + path.mass[-1]), up, colour)
            else:
                axes.plot(*path.position[:, [0, up]].T, color=colour, linewidth=1)
            axes.plot(*path.position[-1, [0, up]], "o", color=colour, markersize=5, label=f"id {number}")
        if scenario.central:
            axes.plot(0, 0, "+", color=GREY)
    if 0 < len(ids) <= len(COLOURS):
        figure.axes[1].legend(frameon=False)
    lines = "osculating orbits about the central body" if scenario.central else "paths"
    add_note(figure, f"{caption(states[-1])}; {lines} from {len(states)} snapshots")
    return figure


def _draw_conics(axes: Any, path: Particles, mu: float, up: int, colour: str) -> None:
    reach = 1.2 * np.linalg.norm(path.position, axis=1).max()
    for k in np.unique(np.linspace(0, len(path) - 1, _CONICS_DRAWN).round().astype(int)):
        is_last = k == len(path) - 1
        points = _conic(path.position[k], path.velocity[k], mu, reach)
        axes.plot(*points[:, [0, up]].T, color=colour, linewidth=1.2 if is_last else 0.6, alpha=1 if is_last else 0.3)


def _conic(position: Floats, velocity: Floats, mu: float, reach: float) -> Floats:
    """Return points around an orbit. Those of an open one beyond `reach`, and all of a radial one, are NaN."""
    normal = np.cross(position, velocity)
    outward = position / np.linalg.norm(position)
    eccentricity = np.cross(velocity, normal) / mu - outward
    angles = np.linspace(0, 2 * np.pi, 721)
    with np.errstate(divide="ignore", invalid="ignore"):
        ahead = np.cross(normal, outward) / np.linalg.norm(normal)
        directions = np.outer(np.cos(angles), outward) + np.outer(np.sin(angles), ahead)
        distances = normal @ normal / mu / (1 + directions @ eccentricity)
    is_shown = (distances > 0) & ((distances < reach) | (eccentricity @ eccentricity < 1))
    return np.asarray(directions * np.where(is_shown, distances, np.nan)[:, None])


def _bulk_of(values: Floats) -> tuple[float, float]:
    """Return a range that a moon outside a narrow ring does not stretch."""
    low, high = np.quantile(values, [0.002, 0.998]) if len(values) else (0.0, 1.0)
    margin = max(0.2 * (high - low), 1e-9 * high)
    return max(float(low - margin), 0.0), float(high + margin)


def elements_figure(state: SavedState) -> Figure:
    scenario = state.scenario
    primary = primary_of(state)
    sample = state.sample(_MOST_POINTS)
    bulge = scenario.central.bulge if scenario.central else 0.0
    elements = elements_about(primary, sample, scenario.physics.G, bulge)
    size = float(np.clip(8000 / max(len(elements.id), 1), 0.3, 12))
    figure = new_figure(11.0, 7.0)
    panels = figure.subplot_mosaic([["unrolled", "unrolled"], ["e", "inclination"]])
    x, y, _ = relative_to(primary, sample).position.T
    style_graph(panels["unrolled"], "Unrolled", "azimuth (degrees)", labelled("distance", "length", scenario))
    panels["unrolled"].scatter(np.degrees(np.arctan2(y, x)), np.hypot(x, y), size, linewidths=0, rasterized=True)
    panels["unrolled"].set_ylim(_bulk_of(np.hypot(x, y)))
    bound = elements.e < 1
    for name, title, label in (("e", "Eccentricity", "e"), ("inclination", "Inclination", "i (degrees)")):
        style_graph(panels[name], title, labelled("semi-major axis", "length", scenario), label)
        panels[name].set_xlim(_bulk_of(elements.a[bound]))
        panels[name].scatter(elements.a[bound], getattr(elements, name)[bound], size, linewidths=0, rasterized=True)
    shown = "" if len(sample) == state.count else f", of which {len(sample):,} are shown"
    kind = "geometric" if bulge else "osculating"
    add_note(figure, f"{caption(state)}{shown}; {kind} elements of the bound orbits")
    return figure
