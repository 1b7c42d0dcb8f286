"""A forecast tells how much a run has yet to write, and whether its disk can hold that."""

import contextlib
import math
import shutil
from pathlib import Path
from typing import NamedTuple

from ringsim_mpi.errors import warn
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.run.console import Console, counted, size
from ringsim_mpi.scenario.schema import Scenario

_ROW_BYTES = 300
"""A row has some fifteen numbers, with all their digits."""
_BLOCK_BYTES = 4096
_FIRST_REVIEW_STEP = 1000


class OutputSize(NamedTuple):
    snapshots: int
    rows: int
    bytes: int


class Forecast:
    """A forecast takes the size of a snapshot from the one at hand, whatever fields it holds."""

    def __init__(self, scenario: Scenario, directory: RunDirectory, console: Console) -> None:
        self._scenario = scenario
        self._directory = directory
        self._console = console
        self._snapshot_bytes = 0
        self._next_review = math.inf

    def announce(self, step: int, time: float) -> None:
        """Say how much output is expected. This step must have a snapshot already."""
        with contextlib.suppress(OSError):  # A forecast is not worth a run.
            blocks = math.ceil(self._directory.snapshot(step).stat().st_size / _BLOCK_BYTES)
            self._snapshot_bytes = blocks * _BLOCK_BYTES
            output = self._output_after(step, time)
            hedge = "" if self._scenario.total_steps is not None else "about " if step else "at least "
            self._console.say(
                f"expected output: {hedge}{size(output.bytes)} more, in {counted(output.snapshots, 'snapshot')} "
                f"of {size(self._snapshot_bytes)} and {counted(output.rows, 'row')} of diagnostics"
            )
            self._next_review = step
            self.review(step, time)

    def review(self, step: int, time: float) -> None:
        """Check the disk whenever the steps have doubled: a variable step shows its length only as the run goes."""
        if step < self._next_review:
            return
        self._next_review = max(2 * step, _FIRST_REVIEW_STEP)
        if warn_if_disk_lacks(self._output_after(step, time).bytes, self._directory.path):
            self._next_review = math.inf

    def _output_after(self, step: int, time: float) -> OutputSize:
        return output_between(step, last_step(self._scenario, step, time), self._scenario, self._snapshot_bytes)


def last_step(scenario: Scenario, step: int, time: float) -> int:
    """Return the step at which a run that has come so far will end. With a variable step it is a guess."""
    end = scenario.end
    if end is None or end.is_reached(step, time):
        return step
    if end.time == math.inf:
        return end.step
    return step + math.ceil((end.time - time) / (time / step if step else scenario.dt))


def output_between(step: int, last: int, scenario: Scenario, snapshot_bytes: int) -> OutputSize:
    output = scenario.output
    snapshots, rows = (_times_due(step, last, every) for every in (output.snapshot_every, output.diagnostics_every))
    return OutputSize(snapshots, rows, snapshots * snapshot_bytes + rows * _ROW_BYTES)


def warn_if_disk_lacks(needed: int, folder: Path) -> bool:
    """Warn if the disk cannot hold so many more bytes, and tell whether it could not."""
    with contextlib.suppress(OSError):
        disk = shutil.disk_usage(folder)
        if disk.total and needed > disk.free:  # Some network file systems report no size at all.
            warn(
                "disk-space",
                f"the disk cannot hold the output, which needs {size(needed)} more where {size(disk.free)} "
                "are free: raise output.snapshot_every or output.diagnostics_every, or make room",
            )
            return True
    return False


def _times_due(step: int, last: int, every: int) -> int:
    """Count the times that output is due after `step`. The last step is always written."""
    if last <= step:
        return 0
    return 1 + ((last - 1) // every - step // every if every else 0)
