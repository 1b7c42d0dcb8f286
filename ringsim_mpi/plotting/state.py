"""A state is drawn from above and from the side, in strips if the box is long, and as a map if it is crowded."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.maps import surface_density
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import axis_label, labelled
from ringsim_mpi.plotting.canvas import caption, new_figure, save, set_title, stacked_figure
from ringsim_mpi.plotting.density import aspect_of, draw_density
from ringsim_mpi.plotting.edges import edges_figure
from ringsim_mpi.plotting.spheres import Camera, photograph
from ringsim_mpi.plotting.view import Framing, View, views_of

_WIDTH = 10.0
_MOST_STRIPS = 10
_PIXELS = 1200
_THINNEST_PANEL = 0.03


def draw_state(snapshot: Path, output: Path) -> None:
    """Draw the picture with which a run ends."""
    state = SavedState(snapshot)
    save(edges_figure(state) if state.scenario.box.gap and state.count else state_figure(state), output)


def state_figure(state: SavedState, view: View | None = None) -> Figure:
    view = view or views_of([state], Framing())[0]
    width, length, _ = view.size
    # The long side of a box lies along the page.
    right = 1 if length > 1.5 * width else 0
    if view.colours:
        figure = new_figure(9.0, 7.0 * float(np.clip(length / width, 0.3, 1.3)) + 1.0)
        _draw_map(figure.subplots(), state, view, view.colours)
    elif aspect_of(width, length) == "auto":
        figure = _strips(state, view, right)
    else:
        figure = _above_and_beside(state, view, right)
    set_title(figure.axes[0], caption(state))
    return figure


def draw_on(axes: Any, state: SavedState, from_side: bool, framing: Framing) -> None:
    """Draw one view of a state on a user's axes."""
    (view,) = views_of([state], framing)
    if view.colours and not from_side:
        _draw_map(axes, state, view, view.colours)
    else:
        up = 2 if from_side else 1
        sides = view.size[[0, up]]
        _draw_panel(axes, state, view, 0, up, pixels=np.maximum(_PIXELS * sides / sides.max(), 1))
        axes.set(aspect=1, xlabel=_label(0, state, view), ylabel=_label(up, state, view))
    axes.set_title(caption(state), fontsize="medium")


def _draw_map(axes: Any, state: SavedState, view: View, colours: tuple[float, float]) -> None:
    draw_density(axes, state, surface_density(state), colours)
    axes.set(xlim=view.bounds[:, 0], ylim=view.bounds[:, 1])


def _label(axis: int, state: SavedState, view: View) -> str:
    if not view.subject:
        return axis_label(axis, state.scenario)
    names = ("along", "across", "z from") if view.turn else ("x from", "y from", "z from")
    return labelled(f"{names[axis]} {view.subject}", "length", state.scenario)


def _above_and_beside(state: SavedState, view: View, right: int) -> Figure:
    above = view.size[1 - right] / view.size[right]
    beside = float(np.clip(view.size[2] / view.size[right], 0.08, 1.0))
    width = min(_WIDTH, 9.0 / (above + beside))
    figure, (top, bottom) = stacked_figure(width, [width * above, width * beside], gap=0.25)
    _draw_panel(top, state, view, right, 1 - right)
    _draw_panel(bottom, state, view, right, 2)
    short_label = labelled("xy"[1 - right], "length", state.scenario)
    top.set_ylabel(short_label if above * width < 2.5 else _label(1 - right, state, view))
    top.tick_params(labelbottom=False)
    top.xaxis.offsetText.set_visible(False)
    bottom.set(xlabel=_label(right, state, view), ylabel=_label(2, state, view))
    return figure


def _strips(state: SavedState, view: View, right: int) -> Figure:
    """Draw a long box in strips that read like lines of text, so that particles stay round and at true size."""
    aspect = view.size[right] / view.size[1 - right]
    count = min(math.ceil(math.sqrt(aspect / 3.2)), _MOST_STRIPS)
    figure, strips = stacked_figure(_WIDTH, [_WIDTH * max(count / aspect, _THINNEST_PANEL)] * count, gap=0.36)
    cuts = np.linspace(view.bounds[0, right], view.bounds[1, right], count + 1)
    for k, axes in enumerate(strips):
        _draw_panel(axes, state, view, right, 1 - right, cuts[k : k + 2])
    strips[-1].set_xlabel(_label(right, state, view))
    figure.supylabel(_label(1 - right, state, view), fontsize="medium")
    return figure


def _draw_panel(
    axes: Any, state: SavedState, view: View, right: int, up: int, span: Any = None, pixels: Any = None
) -> None:
    """Draw the spheres. By default, the panel has the view's whole `span` to the right, and the axes' own `pixels`."""
    span = view.bounds[:, right] if span is None else span
    columns, rows = map(round, axes.bbox.size if pixels is None else pixels)
    pixel = float(span[1] - span[0]) / columns
    bottom = float(view.bounds[:, up].mean()) - rows * pixel / 2
    camera = Camera(right, up, -1.0 if (right, up) == (0, 2) else 1.0, float(span[0]), bottom, pixel)
    image = photograph(state, view, camera, columns, rows, float(view.size[3 - right - up]))
    axes.imshow(image, origin="lower", extent=(*span, bottom, bottom + rows * pixel), aspect="auto")
    axes.ticklabel_format(scilimits=(-2, 5), useMathText=True)
