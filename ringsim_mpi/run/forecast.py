"""A forecast tells how much a run has yet to write, and whether its disk can hold that."""

import contextlib
import math
import shutil
from typing import NamedTuple

from ringsim_mpi.errors import warn
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.run.console import Console, counted, size
from ringsim_mpi.scenario.schema import Scenario

_ROW_BYTES = 300
"""A row has some fifteen numbers, with all their digits."""
_BLOCK_BYTES = 4096
_FIRST_REVIEW_STEP = 1000


class _OutputSize(NamedTuple):
    snapshots: int
    rows: int
    bytes: int


class Forecast:
    """A forecast takes the size of a snapshot from the one at hand, whatever fields it holds."""

    def __init__(self, scenario: Scenario, directory: RunDirectory, console: Console) -> None:
        self._scenario, self._directory, self._console = scenario, directory, console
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
        with contextlib.suppress(OSError):
            needed, disk = self._output_after(step, time).bytes, shutil.disk_usage(self._directory.path)
            if disk.total and needed > disk.free:  # Some network file systems report no size at all.
                self._next_review = math.inf
                warn(
                    "disk-space",
                    f"the disk cannot hold the output, which needs {size(needed)} more where {size(disk.free)} "
                    "are free: raise output.snapshot_every or output.diagnostics_every, or make room",
                )

    def _output_after(self, step: int, time: float) -> _OutputSize:
        output, last = self._scenario.output, self._last_step(step, time)
        snapshots, rows = (_times_due(step, last, every) for every in (output.snapshot_every, output.diagnostics_every))
        return _OutputSize(snapshots, rows, snapshots * self._snapshot_bytes + rows * _ROW_BYTES)

    def _last_step(self, step: int, time: float) -> int:
        end = self._scenario.end
        if end is None or end.is_reached(step, time):
            return step
        if end.time == math.inf:
            return end.step
        return step + math.ceil((end.time - time) / (time / step if step else self._scenario.dt))


def _times_due(step: int, last: int, every: int) -> int:
    """Count the times that output is due after `step`. The last step is always written."""
    if last <= step:
        return 0
    return 1 + ((last - 1) // every - step // every if every else 0)
