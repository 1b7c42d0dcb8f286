"""The console shows a run's messages, copies them to `run.log`, and records its warnings."""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TextIO

from ringsim_mpi.diagnostics.progress import ProgressLines
from ringsim_mpi.errors import RingsimWarning
from ringsim_mpi.host.launcher import launched_tasks
from ringsim_mpi.io.lock import LostFolderError, require_not_lost
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.warning_record import PREFIX, RecordedWarning, read_warnings, write_warnings
from ringsim_mpi.scenario.schema import End


class Console:
    """A console speaks on rank 0 only. What it says before the run has a directory reaches that all the same."""

    def __init__(self, speaks: bool, prints: bool = True) -> None:
        self._speaks = speaks
        self._prints = speaks and prints
        self._directory: RunDirectory | None = None
        self._unlogged: list[str] = []
        self._earlier: list[RecordedWarning] = []
        self._given: list[RecordedWarning] = []
        self._recorded: list[RecordedWarning] = []

    @property
    def warnings(self) -> list[RecordedWarning]:
        """Return the run's warnings: those of earlier jobs, and then those of this job that are new."""
        return [*self._earlier, *(new for new in self._given if not any(map(new.repeats, self._earlier)))]

    def recall_warnings(self, directory: RunDirectory) -> None:
        self._earlier = read_warnings(directory)

    def write_into(self, directory: RunDirectory) -> None:
        """Keep the log and the record of warnings in this directory, beginning with what has been said already."""
        self._directory = directory
        self._write()

    def say(self, line: str) -> None:
        if self._speaks:
            self._print(line, sys.stdout)
            self.note(line)

    @contextlib.contextmanager
    def showing_warnings(self) -> Iterator[None]:
        """Show and record the Python warnings of a block. No filter hides ours, or makes an error of one."""
        with warnings.catch_warnings(action="always", category=RingsimWarning):
            warnings.showwarning = lambda message, *_: self._show(message)
            yield

    def _show(self, warning: Warning | str) -> None:
        code = warning.code if isinstance(warning, RingsimWarning) else "other"
        given = RecordedWarning(code, " ".join(str(warning).splitlines()).strip())
        if self._speaks and given not in self._given:
            self._given.append(given)
            self.note(PREFIX + given.message)
            self._print(PREFIX + given.message, sys.stderr)

    def _print(self, line: str, stream: TextIO) -> None:
        if self._prints:
            with contextlib.suppress(OSError):  # A closed terminal or pipe must not end a run.
                print(line, file=stream, flush=True)

    def note(self, line: str) -> None:
        """Add a line to the log alone. Any rank may: the one that reports a failure need not be rank 0."""
        self._unlogged.append(line)
        self._write()

    @contextlib.contextmanager
    def progress(self, step: int, time: float, end: End) -> Iterator[Callable[[int, float], None]]:
        """Yield a function of the step and time, which draws a bar on a terminal and prints lines elsewhere."""
        if not (self._prints and sys.stdout.isatty() and not launched_tasks()[1]):
            yield ProgressLines(step, time, end, self.say).update
            return
        from rich import progress

        lines = ProgressLines(step, time, end, self.note)
        columns = (progress.BarColumn(), progress.TextColumn("{task.description}"))
        with progress.Progress(*columns, refresh_per_second=4) as bar:
            task = bar.add_task("starting", total=1.0)

            def update(step: int, time: float) -> None:
                lines.update(step, time)
                bar.update(task, completed=lines.share(step, time), description=lines.status(step, time))

            yield update

    def _write(self) -> None:
        """Bring the record and the log up to date. On a full disk, both wait for room."""
        if self._directory is None:
            return
        with contextlib.suppress(OSError, LostFolderError):
            if (current := self.warnings) != self._recorded:
                write_warnings(self._directory, current)
                self._recorded = current
        with contextlib.suppress(OSError, LostFolderError):
            if self._unlogged:
                require_not_lost(self._directory.log)
                with self._directory.log.open("a", encoding="utf-8", errors="replace") as file:
                    file.writelines(f"{line}\n" for line in self._unlogged)
                self._unlogged.clear()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def size(count: float) -> str:
    """Return a number of bytes as text, in a unit that suits it."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"
