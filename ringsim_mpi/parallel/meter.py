"""The meter measures what stepping costs, for `summary.json`."""

import time
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.kernels.cache import TIME_COMPILING
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import peak_memory
from ringsim_mpi.parallel.stopwatch import PHASES, Stopwatch

_WINDOW = 10
"""The ranks' loads are compared over windows of at least this many steps."""


class Imbalance(NamedTuple):
    ratio: float
    """The ratio is the busiest rank's CPU time over the mean."""
    seconds_lost: float


class Meter:
    def __init__(self, comm: Comm, watch: Stopwatch, threads: int) -> None:
        self._comm = comm
        self._watch = watch
        self._threads = threads
        self._steps = self._partners = self._window_from = 0
        self._spent = [0.0] * 4
        self._before: tuple[float, ...] = ()
        self._marks = [(0.0, 0.0)]
        """The seconds busy and compiling, at the ends of the windows that ranks have yet to compare."""
        self._busiest = self._mean = 0.0

    def busy_seconds(self) -> float:
        """Return the CPU time spent in steps and outside MPI."""
        return self._spent[0] + (self._counters()[0] - self._before[0] if self._before else 0.0)

    def start(self) -> None:
        self._before = self._counters()
        self._comm.traffic.is_partner[:] = False

    def stop(self, steps: int) -> None:
        """Stop timing a stretch of so many steps."""
        self._spent = [spent + now - before for spent, now, before in zip(self._spent, self._counters(), self._before)]
        self._before = ()
        self._steps += steps
        if self._comm.size > 1:
            self._partners = max(self._partners, int(np.count_nonzero(self._comm.traffic.is_partner)))
            if self._steps >= self._window_from + _WINDOW:
                self._window_from = self._steps
                self._marks.append((self.busy_seconds(), TIME_COMPILING[0]))

    def imbalance(self) -> Imbalance:
        """Return the imbalance so far, taken in windows as the busiest rank changes. All ranks must ask."""
        if len(self._marks) > 1:
            windows, self._marks = (1e9 * np.diff(self._marks, axis=0)).astype(np.int64), self._marks[-1:]
            busiest, compiling = self._comm.max(windows).T
            total = self._comm.sum(windows)[:, 0]
            self._busiest += 1e-9 * float(busiest[compiling == 0].sum())
            self._mean += 1e-9 * float(total[compiling == 0].sum()) / self._comm.size
        return Imbalance(self._busiest / self._mean if self._mean > 0 else 1.0, self._busiest - self._mean)

    def summary(self, collision_rounds: int) -> dict[str, Any]:
        """Return the slowest rank's times, and the largest counts of any rank."""
        steps = max(self._steps, 1)
        phases = {
            name: seconds / steps
            for name, seconds in zip(PHASES, self._watch.seconds.tolist())
            if self._steps and seconds > 0
        }
        cpu, sent, messages, collectives = (spent / steps for spent in self._spent)
        own = {
            "kernel_cpu_seconds_per_step": cpu,
            "peak_memory_bytes": peak_memory(),
            "bytes_sent_per_step": sent,
            "messages_per_step": messages,
            "collectives_per_step": collectives,
            "partners": self._partners,
            "collision_rounds_per_step": collision_rounds / steps,
        }
        everyone = self._comm.allgather((phases, own))
        slowest = max((phases for phases, _ in everyone), key=lambda phases: sum(phases.values()))
        return {
            "ranks": self._comm.size,
            "threads": self._threads,
            "imbalance": self.imbalance().ratio,
            "seconds_per_step": sum(slowest.values()),
            "phases": dict(sorted(slowest.items(), key=lambda item: -item[1])),
            **{name: max(counts[name] for _, counts in everyone) for name in own},
        }

    def _counters(self) -> tuple[float, float, float, float]:
        traffic = self._comm.traffic
        busy = time.process_time() - traffic.cpu_seconds - TIME_COMPILING[1]
        return busy, traffic.bytes, traffic.messages, traffic.collectives
