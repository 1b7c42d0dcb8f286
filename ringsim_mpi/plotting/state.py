"""A state is drawn from above and from the side, in strips if the box is long, and as a map if it is crowded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.maps import surface_density
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.plotting.canvas import new_figure, save, stacked_figure
from ringsim_mpi.plotting.density import LONGEST_TRUE_ASPECT, axis_label, colour_range, draw_density
from ringsim_mpi.plotting.spheres import Camera, photograph

MOST_DRAWN = 300_000
"""Beyond this many, particles are smaller than a pixel and a density map shows more."""
_WIDTH, _WIDE = 7.0, 10.0
_MOST_STRIPS = 10
_THINNEST_PANEL = 0.03
_WEIGHT_IN_VIEW = 100
"""A particle of this many times the typical mass is kept in view, as a moon that has grown in the run has no role."""


@dataclass(frozen=True)
class View:
    """A view holds what must stay the same from one frame of a film to the next."""

    bounds: Floats
    colours: tuple[float, float] | None
    """The colours are the range of a density map, or None to draw the particles themselves."""

    @classmethod
    def of(cls, states: Sequence[SavedState]) -> "View":
        middle, half = np.mean(list(map(_middle, states)), axis=0), np.max(list(map(_half_box, states)), axis=0)
        reach = np.max([_reach(state, middle) for state in states], axis=0)
        last, colours = states[-1], None
        if max(state.count for state in states) > MOST_DRAWN and (density := surface_density(last)).values.any():
            colours = colour_range(density)
        return cls(np.clip(middle + np.outer([-1, 1], reach), -half, half), colours)


def draw_state(snapshot: Path, output: Path) -> None:
    save(state_figure(SavedState(snapshot)), output)


def state_figure(state: SavedState, view: View | None = None) -> Figure:
    view = view or View.of([state])
    width, length, _ = view.bounds[1] - view.bounds[0]
    # The long side of a box lies along the page.
    right = 1 if length > 1.5 * width else 0
    if view.colours:
        figure = new_figure(_WIDTH + 2.0, _WIDTH * float(np.clip(length / width, 0.3, 1.3)) + 1.0)
        axes = figure.subplots()
        draw_density(axes, state, surface_density(state), view.colours)
        axes.set(xlim=view.bounds[:, 0], ylim=view.bounds[:, 1])
    elif max(width, length) > LONGEST_TRUE_ASPECT * min(width, length):
        figure = _strips(state, view.bounds, right)
    else:
        figure = _above_and_beside(state, view.bounds, right)
    figure.axes[0].set_title(caption(state), fontsize=11, fontweight="bold")
    return figure


def caption(state: SavedState) -> str:
    period = state.scenario.period
    when = f"after {state.time / period:.2f} orbits" if period else f"at time {state.time:.4g}"
    return f"{state.count:,} particle{'' if state.count == 1 else 's'} {when} (step {state.step:,})"


def _half_box(state: SavedState) -> Floats:
    return np.full(3, np.inf) if state.box.boundary == "none" else np.array(state.size) / 2


def _is_centred(state: SavedState) -> bool:
    """Tell whether a crowd surrounds or passes a central body, be it a ring or not."""
    return state.roles.central_id is not None and state.count >= FEWEST_IN_A_RING


def _middle(state: SavedState) -> Floats:
    """Return the middle of the view. That of a crowd is its central body, which a heavy ring sets adrift."""
    if not _is_centred(state):
        return np.zeros(3)
    return np.sum([piece.position[piece.id == state.roles.central_id].sum(axis=0) for piece in state.pieces()], 0)


def _reach(state: SavedState, middle: Floats) -> Floats:
    """Return the view's half-widths. A whole ring's ejecta, and a box made wide for them, would leave it a dot."""
    if not state.count:
        return np.asarray(state.bounds[1] + np.abs(middle))
    sample, roles = state.sample(100_000), state.roles
    extents = np.abs(sample.position - middle) + sample.radius[:, None]
    # Of what a script has marked, which may be a swarm of tracers, only the heavy must be seen.
    has_role = ~roles._replace(excluded_ids=()).in_ring(sample.id)
    bodies = extents[has_role | (sample.mass > _WEIGHT_IN_VIEW * np.median(sample.mass))].max(axis=0, initial=0.0)
    if not _is_centred(state):
        return np.asarray(np.maximum(state.bounds[1] + np.abs(middle), 1.1 * bodies))
    reach = 1.1 * np.minimum(extents.max(axis=0), np.maximum(1.5 * np.quantile(extents, 0.93, axis=0), bodies))
    reach[:2] = reach[:2].max()
    return np.where(reach > 0, reach, 0.1 * reach.max())


def _above_and_beside(state: SavedState, bounds: Floats, right: int) -> Figure:
    size = bounds[1] - bounds[0]
    above, beside = size[1 - right] / size[right], float(np.clip(size[2] / size[right], 0.08, 1.0))
    width = min(_WIDE, 9.0 / (above + beside))
    figure, (top, bottom) = stacked_figure(width, [width * above, width * beside], gap=0.25)
    _draw_panel(top, state, bounds, right, 1 - right, bounds[:, right])
    _draw_panel(bottom, state, bounds, right, 2, bounds[:, right])
    short_label = labelled("xy"[1 - right], "length", state.scenario)
    top.set_ylabel(short_label if above * width < 2.5 else axis_label(1 - right, state.scenario))
    top.tick_params(labelbottom=False)
    top.xaxis.offsetText.set_visible(False)
    bottom.set(xlabel=axis_label(right, state.scenario), ylabel=axis_label(2, state.scenario))
    return figure


def _strips(state: SavedState, bounds: Floats, right: int) -> Figure:
    """Draw a long box in strips that read like lines of text, so that particles stay round and at true size."""
    size = bounds[1] - bounds[0]
    aspect = size[right] / size[1 - right]
    count = min(math.ceil(math.sqrt(aspect / 3.2)), _MOST_STRIPS)
    figure, strips = stacked_figure(_WIDE, [_WIDE * max(count / aspect, _THINNEST_PANEL)] * count, gap=0.36)
    cuts = np.linspace(bounds[0, right], bounds[1, right], count + 1)
    for k, axes in enumerate(strips):
        _draw_panel(axes, state, bounds, right, 1 - right, cuts[k : k + 2])
    strips[-1].set_xlabel(axis_label(right, state.scenario))
    figure.supylabel(axis_label(1 - right, state.scenario), fontsize="medium")
    return figure


def _draw_panel(axes: Any, state: SavedState, bounds: Floats, right: int, up: int, span: Floats) -> None:
    columns, rows = round(axes.bbox.width), round(axes.bbox.height)
    pixel = float(span[1] - span[0]) / columns
    bottom = float(bounds[:, up].mean()) - rows * pixel / 2
    camera = Camera(right, up, -1.0 if (right, up) == (0, 2) else 1.0, float(span[0]), bottom, pixel)
    image = photograph(state, camera, columns, rows, float(np.ptp(bounds[:, 3 - right - up])))
    axes.imshow(image, origin="lower", extent=(*span, bottom, bottom + rows * pixel), aspect="auto")
    axes.ticklabel_format(scilimits=(-2, 5), useMathText=True)
