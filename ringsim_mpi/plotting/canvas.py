"""Figures without pyplot, so that no window opens and a user's own figures are left alone."""

import io
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.atomic import write_atomically

DPI = 130


def new_figure(width: float, height: float) -> Figure:
    figure = Figure((width, height), dpi=DPI, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def rendered(figure: Figure, kind: str = "png") -> bytes:
    if kind not in figure.canvas.get_supported_filetypes():
        raise InputError(f"figures cannot be saved as .{kind}: use .png, .pdf or .svg")
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, metadata={"Software": None} if kind == "png" else None)
    return stream.getvalue()


def save(figure: Figure, path: Path) -> None:
    write_atomically(path, rendered(figure, path.suffix[1:].lower() or "png"))
