"""This module holds the command `observe`."""

import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from ringsim_mpi.analysis.averages import settled_states
from ringsim_mpi.analysis.footprints import transmission
from ringsim_mpi.analysis.light import require_layer
from ringsim_mpi.analysis.observation import Setting, observations, variances
from ringsim_mpi.analysis.output import check_output
from ringsim_mpi.analysis.rays import count_of
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import effective_radius
from ringsim_mpi.cli.inspecting import Settle
from ringsim_mpi.cli.pictures import figure_suffix, make_folder, save_figure, with_run
from ringsim_mpi.cli.terminal import as_printed
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.ownership import write_table
from ringsim_mpi.run.console import counted

_MOST_SNAPSHOTS = 10
_ANGLES = "ELEVATION AZIMUTH"


def observe(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A run directory or a snapshot, of a patch.")],
    against: Annotated[str, typer.Option(metavar="ANGLE", help="azimuth, elevation or phase.")] = "azimuth",
    sun: Annotated[tuple[float, float], typer.Option(metavar=_ANGLES, help="In degrees.")] = (20.0, 0.0),
    observer: Annotated[
        tuple[float, float], typer.Option(metavar=_ANGLES, help="Below the plane, it sees the unlit face.")
    ] = (20.0, 30.0),
    albedo: Annotated[float, typer.Option(metavar="X", help="Of the spheres.")] = 0.5,
    orders: Annotated[int | None, typer.Option(metavar="N", help="Scatter at most N times. Default: no limit.")] = None,
    rays: Annotated[int, typer.Option(metavar="N", help="For each geometry.")] = 100_000,
    footprint: Annotated[
        float | None,
        typer.Option(metavar="SIDE", help="Add the transmission's map, and its variance in such a square."),
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: the run's directory.")] = None,
    kind: Annotated[str | None, typer.Option("--format", metavar="KIND", help="png (the default), pdf or svg.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the table if it exists.")] = False,
    settle: Settle = None,
) -> None:
    """Trace light through a patch: brightness and occultation depth against an angle, and a lit picture."""
    if against not in ("azimuth", "elevation", "phase"):
        raise InputError(f"--against is {against!r}, but must be azimuth, elevation or phase")
    setting = Setting(sun, observer, albedo, orders)
    suffix = figure_suffix(kind)
    setting.light()  # Bad angles are refused before any work.
    rays = count_of(rays)
    folder = output or (path if path.is_dir() else path.parent)
    table_path = folder / f"light-{against}.csv"
    if (table_path.exists() or table_path.is_symlink()) and not overwrite:
        raise InputError(f"{table_path} exists: choose another --output, or replace it with --overwrite")

    def trace(states: list[SavedState]) -> None:
        if not states:
            raise InputError(f"{path} has no whole snapshot")
        require_layer(states[-1])
        seen = None if footprint is None else transmission(states[-1], footprint, *observer)
        make_folder(folder)
        check_output(table_path, [".csv"])
        settings = getattr(setting, f"against_{against}")()
        print(f"tracing {len(settings)} geometries through {counted(len(states), 'snapshot')}", flush=True)
        table = observations(states, settings, rays)
        table |= {} if footprint is None else variances(states, _announced(settings), footprint)
        text = io.StringIO()
        np.savetxt(text, np.transpose(list(table.values())), "%.6g", ",", header=",".join(table), comments="")
        write_table(table_path, text.getvalue())
        note = f"errors from the scatter of {len(states)} snapshots, steps {states[0].step:,} to {states[-1].step:,}"
        note = note if len(states) > 1 else f"step {states[0].step:,} alone, so the errors are only those of the rays"
        if states[-1].scenario.box.nonlinearity:
            note += f", at the orbital phase {math.degrees(states[-1].box.omega * states[-1].time) % 360:.0f}°"
        print(as_printed(f"wrote {table_path} ({note})"))
        from ringsim_mpi.plotting.light import curves_figure, lit_figure, transmission_figure

        where = f"at the azimuth {observer[1]:g}°" if against == "elevation" else f"at {observer[0]:g}°"
        elevations = f"Sun at {sun[0]:g}°, observer {where}, albedo {albedo:g}"
        save_figure(curves_figure(table, against, f"{elevations}; {note}"), table_path.with_suffix(suffix))
        save_figure(lit_figure(states[-1], setting, effective_radius(states[-1])), folder / f"lit{suffix}")
        if seen and footprint:
            save_figure(transmission_figure(states[-1], seen, footprint, observer), folder / f"transmission{suffix}")

    if path.is_dir():
        with_run(path, lambda run: trace(settled_states(run, settle, _MOST_SNAPSHOTS)))
    else:
        trace([SavedState(path)])


def _announced(settings: Sequence[Setting]) -> Iterator[Setting]:
    """Yield the geometries of a footprint's variance, which takes many more rays, and say how far that has come."""
    for number, setting in enumerate(settings, 1):
        print(f"the variance in geometry {number} of {len(settings)}", flush=True)
        yield setting
