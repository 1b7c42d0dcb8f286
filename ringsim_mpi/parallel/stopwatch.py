"""The stopwatch records where a rank's time goes."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Iterator

from ringsim_mpi.kernels.cache import seconds_compiling
from ringsim_mpi.parallel.comm import Traffic
from ringsim_mpi.parallel.wire import SECONDS


class Stopwatch:
    """This adds up wall time by phase, less compilation and inner phases. Time in MPI counts as "communication"."""

    def __init__(self, traffic: Traffic) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self._counters = traffic.counters
        self._running: list[tuple[str, bool]] = []
        self._mark = self._waited = 0.0

    def phase(self, name: str, whole: bool = False) -> "Stopwatch":
        """Time a `with` block as a phase. With `whole`, inner phases and communication count as part of it."""
        self._book()
        is_held = self._running and self._running[-1][1]
        self._running.append(self._running[-1] if is_held else (name, whole))
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        self._book()
        self._running.pop()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        with self.phase("", whole=True):
            yield
        self.seconds.pop("", None)

    def _book(self) -> None:
        now, waited = time.perf_counter() - seconds_compiling(), self._counters[SECONDS]
        if self._running:
            name, is_whole = self._running[-1]
            in_mpi = 0.0 if is_whole else waited - self._waited
            self.seconds[name] += now - self._mark - in_mpi
            self.seconds["communication"] += in_mpi
        self._mark, self._waited = now, waited
