"""The ranks work through a study's tasks. Rank 0 hands them out between its own steps, so no rank is spent on that.

No rank waits for another in a collective while runs go on. One that has no more work says so to all. So if a rank fails
and leaves the others of its run waiting, it can speak for them, and the rest of the study is finished all the same.
"""

import contextlib
import dataclasses
import math
import signal
import time
import traceback
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ringsim_mpi.errors import RingsimError, StoppedInSetUp
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.timeout import patience_minutes, silence_of
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.forecast import last_step
from ringsim_mpi.run.interrupts import WALL_TIME
from ringsim_mpi.run.job import Job
from ringsim_mpi.simulation import Simulation
from ringsim_mpi.study.progress import StudyProgress
from ringsim_mpi.study.tasks import Task, ranks_at_first

_POLL_SECONDS = 0.005
_REPORT_SECONDS = 1.0
_SECONDS_TO_FAIL_TOGETHER = 10.0
_SECONDS_TO_START = 2.0
_SECONDS_AFTER_SIGTERM = 20.0
_LONGEST_CAUSE = 1000


class Farewell(NamedTuple):
    """A rank sends this to all once it has no more work."""

    ranks: range
    """The ranks that it speaks for, which are more than itself only if it has left them waiting."""
    failures: dict[str, str]
    """The causes, by the runs' folders."""
    reason_to_stop: int


class Farm:
    def __init__(self, tasks: Sequence[Task], output: Path, job: Job) -> None:
        self._tasks = tasks
        self._output = output
        self._job = job
        self._comm = job.comm
        self._progress = StudyProgress([task.cost for task in tasks], job.console.say)
        self._waiting: deque[int] = deque()
        self._offers: deque[int | None] = deque()
        self._failures: dict[str, str] = {}
        self._farewells: dict[int, Farewell] = {}
        self._reason = 0
        self._reported_at = 0.0
        self._is_released = False
        self._patience = 60 * patience_minutes() or math.inf
        self._silence = 0.0
        """The seconds for which this rank has waited and heard nothing. Those that work report to it."""

    def work(self) -> dict[int, Farewell]:
        """Do this rank's share, wait until all ranks are accounted for, and return their farewells by sender."""
        task, group = self._first_task()
        with self._comm.split(group.start) as comm, self._comm.split(group.start) as roll_call:
            is_well = task is None or self._run(task, comm) or roll_call.all_arrive_within(_SECONDS_TO_FAIL_TOGETHER)
        speaks_for = range(self._comm.rank, self._comm.rank + 1) if is_well else group
        while len(speaks_for) == 1 and (task := self._next_task()) is not None:
            self._run(task, Comm())
        self._silence = 0.0
        self._tell_all("farewell", Farewell(speaks_for, self._failures, self._reason))
        while len({each for farewell in self._farewells.values() for each in farewell.ranks}) < self._comm.size:
            self._wait()
        while not (is_stranded(self._farewells) or self._comm.has_delivered()):
            self._wait()
        return self._farewells

    @contextlib.contextmanager
    def taken_over_by(self, rank: int) -> Iterator[bool]:
        """Tell a block whether this is that rank, and keep the others waiting until it has left the block."""
        try:
            yield rank == self._comm.rank
        finally:
            if rank == self._comm.rank:
                self._tell_all("release", None)
        while not self._is_released:
            self._wait()

    def _first_task(self) -> tuple[int | None, range]:
        """Return this rank's first task and its ranks. They are dealt from the top, which leaves rank 0 alone."""
        counts = ranks_at_first(self._tasks, self._comm.size)
        rank = self._comm.rank
        end = self._comm.size
        self._waiting.extend(range(len(counts), len(self._tasks)))
        for task, count in enumerate(counts):
            if rank in (group := range(end - count, end)):
                return task, group
            end -= count
        return None, range(rank, rank + 1)

    def _next_task(self) -> int | None:
        self._reason = self._reason or self._job.interrupts.reason(_SECONDS_TO_START)
        if self._reason or not self._waiting:
            return None
        self._silence = 0.0
        self._tell(0, "ask", None)
        while not self._offers:
            self._wait()
        return self._offers.popleft()

    def _run(self, task: int, comm: Comm) -> bool:
        """Take a run as far as it gets, and tell whether that was without a failure."""
        folder, scenario = self._tasks[task].run
        console = Console(comm.is_root, prints=False)
        job = dataclasses.replace(self._job, comm=comm, console=console)
        job = dataclasses.replace(job, at_pause=lambda simulation: self._at_pause(task, simulation))
        try:
            with job.at_work():
                status, simulation = runner.carry_on(scenario, self._output / folder, job)
        except StoppedInSetUp:
            self._reason = self._job.interrupts.heard or signal.SIGTERM
            return True
        except Exception as error:
            is_known = isinstance(error, RingsimError)
            self._failures[folder] = (str(error) if is_known else f"{type(error).__name__}: {error}")[:_LONGEST_CAUSE]
            console.note(f"error: {error if is_known else traceback.format_exc().rstrip()}")
            self._tell(0, "end", (task, f"{folder} failed"))
            return False
        if status:
            self._reason = self._job.interrupts.reason(0.0) or WALL_TIME
        elif comm.is_root:
            self._tell(0, "end", (task, f"{folder} finished at step {simulation.steps:,}"))
        return True

    def _at_pause(self, task: int, simulation: Simulation) -> None:
        if simulation.rank == 0 and time.monotonic() > self._reported_at + _REPORT_SECONDS:
            self._reported_at = time.monotonic()
            left = last_step(simulation.scenario, simulation.steps, simulation.time) - simulation.steps
            for rank in {0, *self._farewells}:
                self._tell(rank, "left", (task, left))
        self._listen()

    def _wait(self) -> None:
        """Silence is counted in polls and not by the clock, so that a suspended job is not taken for lost."""
        time.sleep(_POLL_SECONDS)
        self._silence += _POLL_SECONDS
        self._listen()
        is_ending = self._job.interrupts.heard == signal.SIGTERM
        if self._silence > min(self._patience, _SECONDS_AFTER_SIGTERM if is_ending else math.inf):
            raise RingsimError(silence_of(self._comm, round(self._silence / 60, 2)))

    def _listen(self) -> None:
        for sender, (kind, content) in self._comm.collect():
            self._silence = 0.0
            self._hear(sender, kind, content)

    def _tell_all(self, kind: str, content: Any) -> None:
        for rank in range(self._comm.size):
            self._tell(rank, kind, content)

    def _tell(self, rank: int, kind: str, content: Any) -> None:
        if rank == self._comm.rank:
            self._hear(rank, kind, content)
        else:
            self._comm.post(rank, (kind, content))

    def _hear(self, sender: int, kind: str, content: Any) -> None:
        match kind:
            case "ask":
                self._tell(sender, "offer", self._waiting.popleft() if self._waiting else None)
            case "offer":
                self._offers.append(content)
            case "left":
                self._progress.note_share(content[0], 1 - content[1] / self._tasks[content[0]].steps)
            case "end":
                self._progress.note_end(*content)
            case "farewell":
                self._farewells[sender] = content
                self._job.interrupts.pass_on(content.reason_to_stop)
            case "release":
                self._is_released = True


def is_stranded(farewells: dict[int, Farewell]) -> bool:
    """Tell whether some ranks wait for one that has failed, so that no collective can follow."""
    return any(len(farewell.ranks) > 1 for farewell in farewells.values())
