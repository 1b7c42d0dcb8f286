"""A ring's map and profiles, its wakes' autocorrelation, and what an occultation would see."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from ringsim_mpi.analysis.maps import Profile, radial_profile, size_profile, surface_density, vertical_profile
from ringsim_mpi.analysis.rays import direction_of
from ringsim_mpi.analysis.shadows import optical_depth, transmissions
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import axis_label, effective_radius, labelled, physical_unit
from ringsim_mpi.analysis.wakes import Autocorrelation, autocorrelation
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.plotting.canvas import COLOURS, add_note, caption, new_figure, set_title, style_graph
from ringsim_mpi.plotting.density import LONGEST_TRUE_ASPECT, add_colour_bar, draw_density
from ringsim_mpi.plotting.view import colour_range
from ringsim_mpi.scenario.schema import Scenario

_ELEVATIONS = (10, 30, 60)
_AZIMUTHS = range(0, 181, 15)
_RAYS = 40_000
_SIZES_WORTH_A_PANEL = 1.2
"""Sizes get a figure if the largest radius is more than this many times the smallest."""


def structure_figure(states: Sequence[SavedState]) -> Figure:
    """Draw the last state's map and profiles, and the autocorrelation and the occultation averaged over all."""
    state = states[-1]
    scenario = state.scenario
    density = surface_density(state)
    has_mass = bool(density.values.any())
    is_long = state.bounds[1, 0] > LONGEST_TRUE_ASPECT * state.bounds[1, 1]
    names = ["map"] * has_mass + ["wakes"] * (has_mass and state.is_sheet) + ["occultation"] * state.is_sheet
    figure, panels = _lay_out([*names, "radial", "vertical", *["dispersion"] * has_mass], is_long)

    if has_mass:
        draw_density(panels["map"], state, density, colour_range(density))
        set_title(panels["map"], "Surface density")
    if "wakes" in panels:
        _draw_wakes(panels["wakes"], autocorrelation(states), scenario)
    if "occultation" in panels:
        _draw_occultation(panels["occultation"], states)

    radial = radial_profile(state, int(np.clip(len(density.x_edges) - 1, 16, 400)))
    across = labelled("distance from the z axis", "length", scenario) if state.box.boundary == "none" else None
    vertical = draw_profiles(panels, state, radial, across or axis_label(0, scenario), has_mass)
    if has_mass:
        draw_dispersion(panels["dispersion"], vertical, scenario, axis_label(2, scenario), "xyz")

    averaged = f"; autocorrelation and occultation over {len(states)} snapshots from step {states[0].step:,}"
    add_note(figure, caption(state) + (averaged if state.is_sheet and len(states) > 1 else ""))
    return figure


def sizes_figure(state: SavedState) -> Figure | None:
    """Draw dispersions and scale heights by size. Return None if the particles are all of about one size, or points."""
    if state.count < FEWEST_IN_A_RING or not effective_radius(state):
        return None
    sizes = size_profile(state)
    if not np.nanmax(sizes.radius) > _SIZES_WORTH_A_PANEL * np.nanmin(sizes.radius):
        return None
    figure = new_figure(10.5, 3.7)
    speeds, heights = figure.subplots(1, 2)
    radius = labelled("radius", "length", state.scenario)
    style_graph(speeds, "Velocity dispersion by size", radius, labelled("σ", "sigma", state.scenario))
    style_graph(heights, "Scale height by size", radius, labelled("root mean square of z", "length", state.scenario))
    noise = 1 / np.sqrt(2 * np.maximum(sizes.count, 1))
    for name, values in zip(("outward", "along the orbit", "upward"), sizes.dispersion.T):
        speeds.errorbar(sizes.radius, values, noise * values, marker=".", linewidth=1.3, label=name)
    heights.errorbar(sizes.radius, sizes.scale_height, noise * sizes.scale_height, marker=".", linewidth=1.3)
    for axes in speeds, heights:
        axes.set(xmargin=0.03, ylim=(0, 1.2 * axes.get_ylim()[1]))
    speeds.legend(frameon=False, ncols=3, columnspacing=1, handlelength=1.2)
    add_note(figure, caption(state))
    return figure


def _lay_out(names: list[str], is_long: bool) -> tuple[Figure, dict[str, Any]]:
    """Return a figure and its panels by name. A long box's map and radial profile each get a whole row."""
    wide = [name for name in names if is_long and name in ("map", "radial")]
    rest = [name for name in names if name not in wide]
    across = 2 if len(rest) == 4 else min(len(rest), 3)
    rows: Any = [[name] * across for name in wide] + [rest[k : k + across] for k in range(0, len(rest), across)]
    heights = [2.3] * len(wide) + [3.7] * (len(rows) - len(wide))
    figure = new_figure(13.8 if across == 3 else 10.5, sum(heights) + 0.3)
    return figure, figure.subplot_mosaic(rows, height_ratios=heights)


def draw_profiles(panels: dict[str, Any], state: SavedState, radial: Profile, across: str, has_mass: bool) -> Profile:
    """Fill the panels "radial" and "vertical", and return the vertical profile."""
    scenario = state.scenario
    vertical = vertical_profile(state, int(np.clip(math.sqrt(state.count) / 3, 9, 101)) | 1)
    measure = labelled("surface density", "surface_density", scenario) if has_mass else "optical depth"
    style_graph(panels["radial"], "Radial profile", across, measure)
    measure = labelled("density", "density", scenario) if has_mass else "filling factor"
    style_graph(panels["vertical"], "Vertical profile", axis_label(2, scenario), measure)
    for axes, profile in (panels["radial"], radial), (panels["vertical"], vertical):
        values = profile.density if has_mass else profile.coverage
        axes.plot(profile.position, values, linewidth=1.4)
        axes.fill_between(profile.position, values, color=COLOURS[0], alpha=0.15, linewidth=0)
        axes.set_ylim(bottom=0)
    return vertical


def draw_dispersion(axes: Any, profile: Profile, scenario: Scenario, across: str, names: Sequence[str]) -> None:
    style_graph(axes, "Velocity dispersion", across, labelled("σ", "sigma", scenario))
    is_crowded = profile.density >= 0.005 * profile.density.max()  # A few stragglers give only noise.
    for name, values in zip(names, np.where(is_crowded, profile.dispersion.T, np.nan)):
        axes.plot(profile.position, values, linewidth=1.3, marker=".", markersize=3, label=name)
    axes.set(xlim=profile.position[[0, -1]], ylim=(0, 1.15 * axes.get_ylim()[1]))
    axes.legend(frameon=False, ncols=3, columnspacing=1, handlelength=1.2)


def _draw_wakes(axes: Any, wakes: Autocorrelation, scenario: Scenario) -> None:
    half_x, half_y = (wakes.dx[1] - wakes.dx[0]) / 2, (wakes.dy[1] - wakes.dy[0]) / 2
    extent = wakes.dx[0] - half_x, wakes.dx[-1] + half_x, wakes.dy[0] - half_y, wakes.dy[-1] + half_y
    has_wakes = not math.isnan(wakes.pitch_angle)
    # In a large box, only the first few wavelengths show any correlation.
    reach = 3 * wakes.wavelength if has_wakes else math.inf
    reach_x, reach_y = min(reach, extent[1]), min(reach, extent[3])
    shown = wakes.values[np.ix_(np.abs(wakes.dx) <= reach_x, np.abs(wakes.dy) <= reach_y)]
    high = float(np.quantile(np.abs(shown), 0.998)) or 1.0
    norm = TwoSlopeNorm(0, -max(-shown.min(), high / 2), high)
    aspect = 1 if 1 / 2 <= reach_x / reach_y <= 2 else "auto"
    image = axes.imshow(wakes.values.T, origin="lower", extent=extent, cmap="RdBu_r", norm=norm, aspect=aspect)
    axes.set(xlim=(-reach_x, reach_x), ylim=(-reach_y, reach_y))
    axes.set(xlabel=labelled("Δx", "length", scenario), ylabel=labelled("Δy", "length", scenario))
    add_colour_bar(axes, image, "⟨Σ Σ′⟩ / ⟨Σ⟩² − 1")
    set_title(axes, "Autocorrelation")
    note = "no structure above the noise"
    if has_wakes:
        pitch = math.radians(wakes.pitch_angle)
        axes.axline((0, 0), (-math.sin(pitch), math.cos(pitch)), color=COLOURS[3], linewidth=0.9, linestyle="--")
        wavelength = f"{wakes.wavelength:.4g} {physical_unit('length', scenario)}"
        note = f"pitch angle {wakes.pitch_angle:z.1f}°\nradial wavelength {wavelength}"
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "boxstyle": "round"}
    axes.text(0.04, 0.04, note, transform=axes.transAxes, fontsize="small", va="bottom", bbox=box)


def _draw_occultation(axes: Any, states: Sequence[SavedState]) -> None:
    style_graph(axes, "Line-of-sight optical depth", "azimuth from the x axis (degrees)", "−sin B ln T")
    directions = [direction_of(elevation, azimuth) for elevation in _ELEVATIONS for azimuth in _AZIMUTHS]
    passed = np.mean([transmissions(state, directions, _RAYS // len(states)) for state in states], axis=0)
    for elevation, shares in zip(_ELEVATIONS, np.split(passed, len(_ELEVATIONS))):
        depths = optical_depth(shares, direction_of(elevation, 0))
        label = f"B = {elevation}°" + ("" if np.isfinite(depths).any() else ": opaque")
        axes.plot(_AZIMUTHS, depths, linewidth=1.4, marker=".", label=label)
    axes.set(xlim=(0, 180), xticks=range(0, 181, 30), ylim=(0, 1.2 * max(axes.get_ylim()[1], 1e-3)))
    axes.legend(frameon=False, ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.0, fontsize="small")
