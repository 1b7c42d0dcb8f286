"""What the user sees, and its copy in `run.log`."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ringsim_mpi.parallel.launcher import launched_tasks

_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 2.0, 300.0


class Console:
    """Speaks on rank 0 only. Lines said before the run has a directory reach its log all the same."""

    def __init__(self, speaks: bool) -> None:
        self._speaks = speaks
        self._log: Path | None = None
        self._unlogged: list[str] = []

    def keep_log(self, path: Path) -> None:
        self._log = path
        self._write_log()

    def say(self, line: str) -> None:
        if self._speaks:
            with contextlib.suppress(OSError):  # A closed terminal or pipe must not end a run.
                print(line, flush=True)
            self.note(line)

    def warn(self, message: str) -> None:
        if self._speaks:
            with contextlib.suppress(OSError):
                print(f"warning: {message}", file=sys.stderr, flush=True)
            self.note(f"warning: {message}")

    def note(self, line: str) -> None:
        """Add a line to the log alone. Any rank may: the one that reports a failure need not be rank 0."""
        self._unlogged.append(line)
        self._write_log()

    @contextlib.contextmanager
    def progress(self, first: int, last: int) -> Iterator[Callable[[int], None]]:
        """Yields a function to call after each step: a bar on a terminal, plain lines elsewhere."""
        if not (self._speaks and sys.stdout.isatty() and not launched_tasks()[1]):
            yield _ProgressLines(first, last, self.say).update
            return
        from rich import progress

        lines = _ProgressLines(first, last, self.note)
        columns = (progress.BarColumn(), progress.TextColumn("{task.description}"))
        with progress.Progress(*columns, refresh_per_second=4) as bar:
            task = bar.add_task("starting", total=last, completed=first)

            def update(step: int) -> None:
                lines.update(step)
                bar.update(task, completed=step, description=lines.status(step))

            yield update

    def _write_log(self) -> None:
        if self._log is not None and self._unlogged:
            with contextlib.suppress(OSError):  # On a full disk, lines wait for room.
                with self._log.open("a", encoding="utf-8", errors="replace") as file:
                    file.writelines(f"{line}\n" for line in self._unlogged)
                self._unlogged.clear()


class _ProgressLines:
    """Lines come often at first and ever more seldom, so a run of weeks leaves a readable log."""

    def __init__(self, first: int, last: int, say: Callable[[str], None]) -> None:
        self._first, self._last, self._say = first, last, say
        self._started = time.monotonic()
        self._next_line = self._started + _FIRST_LINE_SECONDS

    def update(self, step: int) -> None:
        now = time.monotonic()
        if step == self._first + 1 < self._last:  # It may have waited for the compiler, so the rate leaves it out.
            self._started, self._next_line = now, now + _FIRST_LINE_SECONDS
        elif now >= self._next_line or step == self._last:
            self._say(self.status(step))
            self._next_line = now + min(max(_FIRST_LINE_SECONDS, 0.3 * (now - self._started)), _LONGEST_SILENCE_SECONDS)

    def status(self, step: int) -> str:
        rate = max(step - self._first - 1, 1) / max(time.monotonic() - self._started, 1e-6)
        left = duration((self._last - step) / rate)
        speed = f"{rate:,.0f}" if rate > 99 else f"{rate:.3g}"
        return f"step {step:,} of {self._last:,} ({step / self._last:.0%}), {speed} steps/s, {left} left"


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days or hours:
        return f"{days} d {hours} h" if days else f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
