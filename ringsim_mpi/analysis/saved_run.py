"""This module reads a run directory as it stands. The run may still be going, and some snapshots may be damaged."""

import contextlib
import math
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.errors import InputError
from ringsim_mpi.io import run_settings
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.series import read_series
from ringsim_mpi.io.snapshot_reader import DamagedSnapshotError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.scenario.schema import Scenario


class SavedRun:
    """A snapshot is verified when it is first asked for, so a picture of a long run reads only those it shows."""

    def __init__(self, path: Path) -> None:
        self.directory = RunDirectory.existing(path)
        self.snapshots = self.directory.snapshots()
        self.damaged: list[str] = []
        """What is wrong with each snapshot that has been passed over."""
        self._states: dict[int, SavedState | None] = {}

    @cached_property
    def scenario(self) -> Scenario:
        """Return the settings that the run ran with, whatever `scenario.toml` says now."""
        if scenario := run_settings.last_run_with(self.directory):
            return scenario
        if self.newest is None:
            return run_settings.stored_in(self.directory)
        with contextlib.suppress(InputError):  # The run may have been extended since its newest snapshot.
            return self.newest.scenario.replace(run_settings.length_of(Scenario.load(self.directory.scenario)))
        return self.newest.scenario

    @cached_property
    def columns(self) -> dict[str, Floats]:
        return self._read(self.directory.diagnostics, "step")

    @cached_property
    def events(self) -> dict[str, Any]:
        return self._read(self.directory.events, "event")

    def _read(self, path: Path, key: str) -> dict[str, Any]:
        """Read a series. Rows reach the disk before a snapshot does, so only later ones can be cut short."""
        return read_series(path, max(self.snapshots, default=math.inf), key)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return self.directory.read_summary()

    @cached_property
    def newest(self) -> SavedState | None:
        return next(filter(None, map(self._state, reversed(self.snapshots))), None)

    @property
    def is_finished(self) -> bool:
        if self.newest is None:
            return False
        is_steady = bool(self.summary.get("steady")) and self.summary.get("steps") == self.newest.step
        return is_steady or self.scenario.is_over(self.newest.step, self.newest.time)

    def states(self, most: int | None = None, first_step: float = 0, in_phase: bool = False) -> list[SavedState]:
        """Return the whole snapshots from a step on, oldest first: all, or `most` evenly spread, with the newest.

        With `in_phase`, only those a whole number of orbits before the newest are taken.
        """
        if self.newest is None:
            return []
        steps = [step for step in self.snapshots if min(first_step, self.newest.step) <= step <= self.newest.step]
        if in_phase:
            newest = self.newest
            steps = [k for k in steps if newest.is_at_phase_of(newest.time - (newest.step - k) * self.scenario.dt)]
        if most is not None and most < len(steps):
            steps = [steps[round(k)] for k in np.linspace(len(steps) - 1, 0, most)[::-1]]
        return list(filter(None, map(self._state, steps)))

    def _state(self, step: int) -> SavedState | None:
        if step not in self._states:
            self._states[step] = None
            try:
                state = SavedState(self.snapshots[step])
                state.verify()
                self._states[step] = state
            except DamagedSnapshotError as error:
                self.damaged.append(str(error))
            except InputError:
                if self.snapshots[step].exists():  # A running job may have pruned it.
                    raise
        return self._states[step]
