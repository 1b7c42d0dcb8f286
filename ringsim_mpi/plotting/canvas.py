"""Figures are made without pyplot, so that no window opens."""

import io
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import ScalarFormatter

from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.scenario.messages import shortened

COLOURS = ("#2463a8", "#e07b28", "#2f9668", "#1c2330", "#a04fa8", "#c23b4b")
GREY = "#8a93a3"
_NARROWEST_SPAN = 1e-4
"""An axis that spans less than this share of its values is widened."""

# Our labels are plain text, which LaTeX would refuse if a user's matplotlibrc sent them there.
matplotlib.rcParams.update({"text.usetex": False, "text.parse_math": True})


def literal(text: str) -> str:
    """Return a user's text as a label that shows it as it is: matplotlib would take what is between two $ for TeX."""
    return "".join(symbol if symbol.isprintable() else "?" for symbol in shortened(text)).replace("$", r"\$")


def caption(state: SavedState) -> str:
    period = state.scenario.period
    when = f"after {state.time / period:.2f} orbits" if period else f"at time {state.time:.4g}"
    return f"{state.count:,} particle{'' if state.count == 1 else 's'} {when} (step {state.step:,})"


def new_figure(width: float, height: float) -> Figure:
    figure = Figure((width, height), dpi=130, layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.05))
    FigureCanvasAgg(figure)
    return figure


def stacked_figure(width: float, heights: list[float], gap: float) -> tuple[Figure, list[Any]]:
    """Return panels of exact sizes in inches, top first, so that an image can be made to fit their pixels."""
    left, right, below, above = 1.05, 0.4, 0.65, 0.5
    figure = new_figure(left + width + right, below + sum(heights) + gap * (len(heights) - 1) + above)
    figure.set_layout_engine("none")
    across, tall = figure.get_size_inches()
    bottoms = tall - above + gap - np.cumsum(np.add(heights, gap))
    places = [(left / across, bottom / tall, width / across, height / tall) for bottom, height in zip(bottoms, heights)]
    return figure, [figure.add_axes(place) for place in places]


def style_graph(axes: Any, title: str, xlabel: str, ylabel: str) -> None:
    """Give a graph its labels and style. Call this before drawing the curves."""
    axes.set(xlabel=xlabel, ylabel=ylabel)
    set_title(axes, title)
    axes.set_prop_cycle(color=COLOURS)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color=GREY, alpha=0.2, linewidth=0.6)
    axes.ticklabel_format(scilimits=(-3, 5), useMathText=True)
    axes.margins(x=0)


def set_title(axes: Any, title: str) -> None:
    axes.set_title(title, fontsize=11, fontweight="bold")


def add_note(figure: Figure, text: str) -> None:
    figure.supxlabel(text, color=GREY, size="small")


def rendered(figure: Figure, kind: str = "png") -> bytes:
    stream = io.BytesIO()
    for axes in figure.axes:
        _without_offsets(axes)
    figure.savefig(stream, format=kind, metadata={"Software": None} if kind == "png" else None)
    return stream.getvalue()


def _without_offsets(axes: Any) -> None:
    """Make ticks give whole values. So that they stay short, what hardly varies is drawn as a flat line."""
    for axis in axes.xaxis, axes.yaxis:
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    low, high = axes.get_ylim()
    if 0 < high - low < _NARROWEST_SPAN * abs(high) and not (axes.images or axes.collections):
        axes.set_ylim(high - 0.01 * abs(high), high + 0.01 * abs(high))


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, rendered(figure, path.suffix[1:].lower()))
