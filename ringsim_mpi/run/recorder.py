"""A run in a directory gives the driver its writers: of rows, of snapshots, and of progress."""

import contextlib
import importlib.metadata
import json
import math
import platform
import time
from collections.abc import Callable, Iterator

import numpy as np

from ringsim_mpi.driver import Writer, every
from ringsim_mpi.errors import EXIT_RESUMABLE, InputError, RingsimError, warn
from ringsim_mpi.io import series
from ringsim_mpi.io.atomic import write_atomically
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.kernels import Floats
from ringsim_mpi.kernels.cache import seconds_compiling
from ringsim_mpi.parallel.world import mpi_library
from ringsim_mpi.run import interrupts
from ringsim_mpi.run.forecast import Forecast
from ringsim_mpi.run.guidance import advice_on_balance
from ringsim_mpi.run.job import Job
from ringsim_mpi.run.steadiness import Steadiness, is_judged_at
from ringsim_mpi.scenario.schema import End, differences
from ringsim_mpi.simulation import Simulation, driver_of
from ringsim_mpi.version import VERSION

_SAFETY_FACTOR, _EXIT_SECONDS = 2.0, 1.0
_SNAPSHOTS_TO_FALL_BACK_ON = 2
_SECONDS_BETWEEN_ROWS = 0.25
"""Rows are gathered for this long, as all ranks wait while the first opens their file."""


def is_due(step: int, every: int) -> bool:
    return step == 0 or (every > 0 and step % every == 0)


@contextlib.contextmanager
def writing(directory: RunDirectory) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RingsimError(f"cannot write {error.filename or directory.path}: {error.strerror or error}") from None


class Recorder:
    def __init__(self, simulation: Simulation, directory: RunDirectory, job: Job) -> None:
        self._simulation = simulation
        self._driver = driver_of(simulation)
        self._directory = directory
        self._job = job
        self._output = simulation.scenario.output
        self._end = simulation.scenario.end or End(0)
        self._driver.rows = directory.path
        earlier = self._earlier_rows()
        self._driver.monitor.start_budget(earlier)
        self._steadiness = Steadiness(simulation.scenario, job.comm, earlier)
        self._forecast = Forecast(simulation.scenario, directory, job.console)
        self._has_advised = False
        self._reason_to_stop = 0
        self._saved_step = simulation.steps
        self._saved_at = self._polled_at = self._written_at = _clock()
        self._unwritten: list[dict[str, float]] = []
        self._save_seconds = 0.0
        self._checkpoints: dict[int, bool] = {}
        """Whether each snapshot seen so far was written only to restart from."""

    def run(self, is_new: bool) -> int:
        """Step until the run ends or is stopped, and return the exit status."""
        simulation, console = self._simulation, self._job.console
        if is_new:
            self._sample()
            self._save()
        elif is_due(simulation.steps, self._output.diagnostics_every):
            self._steadiness.judge(simulation.steps)
        if self._job.comm.is_root:
            self._forecast.announce(simulation.steps, simulation.time)
        with console.progress(simulation.steps, simulation.time, self._end) as show:
            if not self._is_finished():
                self._run_driver(show)
        self._write_rows()
        is_finished = self._is_finished()
        if is_finished and not is_due(simulation.steps, self._output.diagnostics_every):
            self._sample()
            self._write_rows()
        if self._saved_step != simulation.steps:
            self._save()
        if is_finished and simulation.scenario.time.until_steady and self._job.comm.is_root:
            self._say_if_steady()
        self._finish(is_finished)
        if is_finished:
            console.say(f"finished at step {simulation.steps:,}; the results are in {self._directory.path}")
            return 0
        how = "run the script again" if self._job.function_names else f"continue with: resume {self._directory.path}"
        console.say(
            f"stopped by {interrupts.describe(self._reason_to_stop)} and saved at step {simulation.steps:,}; {how}"
        )
        return EXIT_RESUMABLE

    def _run_driver(self, show_progress: Callable[[int, float], None]) -> None:
        simulation = self._simulation
        self._polled_at = _clock()
        writers = [
            Writer(self._sample, every(self._output.diagnostics_every)),
            Writer(lambda: self._job.at_pause(simulation)),
            Writer(self._save, every(self._output.snapshot_every)),
            Writer(self._vote),
            Writer(lambda: show_progress(simulation.steps, simulation.time)),
            Writer(lambda: self._forecast.review(simulation.steps, simulation.time)),
        ]
        self._driver.is_open_to_script = bool(self._job.columns or self._job.function_names)
        try:
            self._driver.run(self._end, writers)
        except BaseException:
            with contextlib.suppress(OSError, RingsimError):  # The last rows may tell what went wrong.
                self._append_rows()
            raise
        finally:
            self._driver.is_open_to_script = True

    def _earlier_rows(self) -> dict[str, Floats]:
        """Return the rows of earlier jobs, on rank 0. A rotating frame has no energy to look up."""
        scenario = self._simulation.scenario
        with self._job.comm.together(), writing(self._directory):
            is_needed = self._job.comm.is_root and (scenario.time.until_steady or not scenario.is_rotating)
            return series.read_series(self._directory.diagnostics) if is_needed else {}

    def _is_finished(self) -> bool:
        return self._steadiness.is_reached or self._end.is_reached(self._simulation.steps, self._simulation.time)

    def _say_if_steady(self) -> None:
        precision, console = f"{100 * (self._simulation.scenario.time.until_steady or 0):g}%", self._job.console
        if shortfall := self._steadiness.shortfall():
            warn("not-steady", f"at step {self._simulation.steps:,} the run was not steady to {precision}: {shortfall}")
        else:
            swing = " (the viscosity to that share of its swing)" if self._simulation.scenario.box.nonlinearity else ""
            console.say(
                f"the averages are steady to {precision}{swing}; to go on, resume with a smaller --until-steady"
            )

    def _vote(self) -> None:
        """Let the ranks agree on whether to stop, and on whether it is time for rows or for a checkpoint."""
        now = _clock()
        needed = _SAFETY_FACTOR * (now - self._polled_at + self._save_seconds) + _EXIT_SECONDS
        wants_checkpoint = now - self._saved_at > (60 * self._output.checkpoint_minutes or math.inf)
        wants_rows = now - self._written_at > _SECONDS_BETWEEN_ROWS
        votes = np.array([self._job.interrupts.reason(needed), wants_checkpoint, wants_rows], float)
        self._job.comm.wire.keep_largest(votes)
        self._reason_to_stop = int(votes[0])
        self._driver.is_stopped = bool(self._reason_to_stop) or self._steadiness.is_reached
        if votes[1] and self._saved_step != self._simulation.steps:
            self._save()
        elif votes[2]:
            self._write_rows()
        self._polled_at = _clock()

    def _sample(self) -> None:
        # A last row off the cadence starts no interval: if the run is extended, it goes and leaves no trace.
        is_regular = is_due(self._simulation.steps, self._output.diagnostics_every)
        row = self._simulation.measure(starts_interval=is_regular)
        if self._job.columns:  # A script may read the earlier rows.
            self._write_rows()
        row |= self._job.own_columns(self._simulation, row)
        self._unwritten.append(row)
        self._steadiness.read(row)
        self._steadiness.judge(self._simulation.steps)

    def _write_rows(self) -> None:
        if (advice := advice_on_balance(self._simulation)) and not self._has_advised:
            self._has_advised = True
            self._job.console.say(advice)
        with self._job.comm.together(), writing(self._directory):
            self._append_rows()
        self._written_at = _clock()

    def _append_rows(self) -> None:
        rows, self._unwritten = self._unwritten, []
        if rows and self._job.comm.is_root:
            names = dict.fromkeys(name for row in rows for name in row)
            columns = {name: [row.get(name, math.nan) for row in rows] for name in names}
            series.append_rows(self._directory.diagnostics, columns)
        events = self._simulation.events()
        if len(events["event"]) and self._job.comm.is_root:
            columns = {name: values.tolist() for name, values in events.items()}
            columns["into"] = [number if number >= 0 else math.nan for number in columns["into"]]
            series.append_rows(self._directory.events, columns)

    def _save(self) -> None:
        """Write a snapshot. The rows before it reach the disk first, so a resumed run misses none."""
        comm, directory = self._job.comm, self._directory
        started = _clock()
        self._write_rows()
        with comm.together(), writing(directory):
            if comm.is_root:
                series.sync(directory.diagnostics)
                series.sync(directory.events)
        self._simulation.save(directory.snapshot(self._simulation.steps))
        if comm.is_root:
            self._prune(keep=_SNAPSHOTS_TO_FALL_BACK_ON)
        self._saved_step = self._simulation.steps
        self._saved_at = _clock()
        self._save_seconds = self._saved_at - started

    def _prune(self, keep: int) -> None:
        """Remove checkpoints other than the newest `keep` files. What a snapshot was for, its own scenario tells."""
        for step, path in list(self._directory.snapshots().items())[:-keep]:
            if is_due(step, self._output.snapshot_every):
                continue
            with contextlib.suppress(InputError, OSError):
                if step not in self._checkpoints:
                    header = SnapshotFile(path).header
                    was_last = header.scenario.is_over(step, header.time) or is_judged_at(header.scenario, step)
                    is_ours = header.step == step and not differences(header.scenario, self._simulation.scenario)
                    was_wanted = was_last or is_due(step, header.scenario.output.snapshot_every)
                    self._checkpoints[step] = is_ours and not (was_wanted or path.is_symlink())
                if self._checkpoints[step]:
                    path.unlink()

    def _finish(self, is_finished: bool) -> None:
        simulation, directory, job = self._simulation, self._directory, self._job
        summary = simulation.performance() | {"finished": is_finished, "versions": _versions()}
        if self._steadiness.is_reached:
            summary["steady"] = simulation.scenario.time.until_steady
        if "escaped" in summary:
            job.console.say(f"{summary['escaped']:,} particles have left the open box")
        with job.comm.together(), writing(directory):
            if job.comm.is_root and (summary["seconds_per_step"] or not _says_finished(directory, simulation.steps)):
                summary["warnings"] = [warning.message for warning in job.console.warnings]
                write_atomically(directory.summary, json.dumps(summary, indent=2) + "\n")
        if not (is_finished and job.comm.is_root):
            return
        self._prune(keep=1)
        if self._output.plots:
            from ringsim_mpi.plotting.state import draw_state  # matplotlib is slow to import.

            with writing(directory):
                draw_state(directory.snapshot(simulation.steps), directory.picture)
            job.console.say(f"the final state is drawn in {directory.picture}")


def _clock() -> float:
    return time.monotonic() - seconds_compiling()


def _says_finished(directory: RunDirectory, steps: int) -> bool:
    """Tell whether the summary is of this finished run, whose timings a resume must not replace with none."""
    summary = directory.read_summary()
    return bool(summary.get("finished")) and summary.get("steps") == steps


def _versions() -> dict[str, str | None]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "numba", "llvmlite", "h5py", "mpi4py")}
    return {"ringsim_mpi": VERSION, "python": platform.python_version(), **libraries, "mpi": mpi_library()}
