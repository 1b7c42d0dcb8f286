"""The commands `plot`, `movie`, `report` and `export`.

matplotlib is slow to import, so each command brings in its own figures.
"""

import contextlib
import shutil
from collections.abc import Callable
from pathlib import Path
from time import sleep
from typing import Annotated, Any, TypeVar

import typer

from ringsim_mpi.analysis.export import export_state
from ringsim_mpi.analysis.output import check_output, write_output
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.cli.inspecting import Settle
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.plotting.view import Framing, views_of

Result = TypeVar("Result")
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="A run directory. The run may still be going.")]

Zoom = Annotated[float, typer.Option(metavar="X", help="Draw the state this many times as large.")]
Follow = Annotated[
    str | None,
    typer.Option(metavar="CLUMP", help='Keep a clump in the middle: "largest", or the id of a particle in it.'),
]

_FIGURE_SUFFIXES = (".png", ".pdf", ".svg")


def plot(
    path: Annotated[Path, typer.Argument(metavar="PATH", help="A run directory or a snapshot.")],
    output: Annotated[
        Path | None, typer.Option(metavar="PATH", help="A file for a snapshot, a folder for a run. Default: beside it.")
    ] = None,
    kind: Annotated[str | None, typer.Option("--format", metavar="KIND", help="png (the default), pdf or svg.")] = None,
    settle: Settle = None,
    zoom: Zoom = 1.0,
    follow: Follow = None,
) -> None:
    """Draw a snapshot, or a run's latest state, time series, orbits and structure."""
    suffix = figure_suffix(kind)
    framing = Framing(zoom, follow)
    if path.is_dir():
        with_run(path, lambda run: _plot_run(run, output or path, suffix, settle, framing))
        return
    state = SavedState(path)
    if output is None or output.is_dir():
        output = (output or path.parent) / path.with_suffix(suffix).name
    check_output(output, [suffix] if kind else _FIGURE_SUFFIXES)
    from ringsim_mpi.plotting.state import state_figure

    save_figure(state_figure(state, views_of([state], framing)[0]), output)


def movie(
    directory: Directory,
    output: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A .gif or .mp4. Default: DIR/movie.mp4, or DIR/movie.gif without ffmpeg."),
    ] = None,
    fps: Annotated[float, typer.Option(metavar="X", help="Frames a second.")] = 10,
    frames: Annotated[int, typer.Option(metavar="N", min=1, help="Show at most N snapshots, evenly spread.")] = 300,
    zoom: Zoom = 1.0,
    follow: Follow = None,
) -> None:
    """Make a film of a run's snapshots."""
    if not 0.1 <= fps <= 50:
        raise InputError(f"--fps is {fps:g}, but must be from 0.1 to 50")
    from ringsim_mpi.plotting.movie import write_movie

    framing = Framing(zoom, follow)
    target = output or directory / ("movie.mp4" if shutil.which("ffmpeg") else "movie.gif")

    def film(run: SavedRun) -> None:
        check_output(target, (".gif", ".mp4"))
        if not (states := run.states(frames)):
            raise InputError("; ".join([f"{directory} has no whole snapshot to film", *run.damaged]))
        write_movie(states, target, fps, framing)
        print(f"wrote {target} ({len(states)} frame{'s' if len(states) > 1 else ''})")

    with_run(directory, film)


def report(
    directory: Directory,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: DIR/report.html.")] = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it current until the run finishes.")] = False,
    interval: Annotated[float, typer.Option(metavar="SECONDS", help="The pause between looks with --watch.")] = 10,
    settle: Settle = None,
) -> None:
    """Write one HTML file with a run's settings, averages, figures and a particle viewer."""
    if not 0 < interval <= 86400:
        raise InputError(f"--interval is {interval:g}, but must be above 0 and at most 86400")
    from ringsim_mpi.plotting.report import report_page

    target = output or directory / "report.html"

    def write(run: SavedRun) -> bool:
        """Write the page, and tell whether more is to come. A job writes its summary after its last snapshot."""
        check_output(target, (".html", ".htm"))
        is_live = watch and not (run.is_finished and run.summary.get("finished"))
        write_output(target, report_page(run, settle, interval if is_live else None))
        print(f"wrote {target}" + (f" at step {run.newest.step:,}" if watch and run.newest else ""), flush=True)
        return is_live

    seen = _fingerprint(directory)
    while with_run(directory, write):
        try:
            sleep(interval)
            while (now := _fingerprint(directory)) == seen:
                sleep(interval)
        except KeyboardInterrupt:
            return
        seen = now


def export(
    snapshot: Annotated[Path, typer.Argument(metavar="SNAPSHOT")],
    output: Annotated[Path, typer.Argument(metavar="OUT", help="A .csv particle table, or a .vtp file for ParaView.")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace OUT if it exists.")] = False,
) -> None:
    """Convert a snapshot to CSV or to ParaView's format."""
    state = SavedState(snapshot)
    if output.is_file() and output.samefile(snapshot):
        raise InputError(f"{output} is the snapshot itself: choose another name")
    if (output.is_file() or output.is_symlink()) and not overwrite:
        raise InputError(f"{output} exists: choose another name, or replace it with --overwrite")
    export_state(state, output)
    print(f"wrote {output} ({state.count:,} particles)")
    if output.suffix.lower() == ".csv" and (state.scenario.moon or state.scenario.box.nonlinearity):
        print("a table does not hold the phase of a forced box: start a run from the snapshot itself")
    elif output.suffix.lower() == ".csv" and (offset := state.box.slide(state.time)):
        print(f"a run that starts from this table needs box.shear_offset = {offset!r}")


COMMANDS = {"plot": plot, "movie": movie, "report": report, "export": export}


def _plot_run(run: SavedRun, folder: Path, suffix: str, settle: float | None, framing: Framing) -> None:
    if run.newest is None and not run.columns:
        raise InputError("; ".join([f"{run.directory.path} has no whole snapshot and no diagnostics", *run.damaged]))
    make_folder(folder)
    from ringsim_mpi.plotting.run_figures import run_figures

    for name, figure in run_figures(run, settle, framing):
        stem = run.directory.snapshot(run.newest.step).stem if name == "state" and run.newest else name
        save_figure(figure, folder / f"{stem}{suffix}")


def figure_suffix(kind: str | None) -> str:
    if (suffix := f".{(kind or 'png').lower()}") not in _FIGURE_SUFFIXES:
        raise InputError(f"--format is {kind!r}, but must be png, pdf or svg")
    return suffix


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder} for a run's figures: {error.strerror}") from None


def save_figure(figure: Any, path: Path) -> None:
    from ringsim_mpi.plotting.canvas import rendered

    check_output(path, _FIGURE_SUFFIXES)
    write_output(path, rendered(figure, path.suffix[1:].lower()))
    print(f"wrote {path}")


def with_run(path: Path, work: Callable[[SavedRun], Result]) -> Result:
    """Do the work again if it fails because a running job has pruned a checkpoint from under it."""
    while True:
        run = SavedRun(path)
        try:
            result = work(run)
        except InputError:
            if all(snapshot.exists() or snapshot.is_symlink() for snapshot in run.snapshots.values()):
                raise
        else:
            for damage in run.damaged:
                warn("damaged-snapshot", f"{damage}; it is left out")
            return result


def _fingerprint(path: Path) -> dict[Path, tuple[int, int]]:
    """Return a value that changes whenever the run writes anything that a report shows."""
    directory = RunDirectory.existing(path)
    found = {}
    named = (directory.scenario, directory.settings_record, directory.diagnostics, directory.summary)
    for file in (*named, *directory.snapshots().values()):
        with contextlib.suppress(FileNotFoundError):
            status = file.stat()
            found[file] = status.st_mtime_ns, status.st_size
    return found
