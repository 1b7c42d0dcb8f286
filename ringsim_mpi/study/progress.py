"""Rank 0 tells how far a study has come."""

from collections.abc import Callable, Sequence
from time import monotonic

from ringsim_mpi.diagnostics.progress import duration, silence_after
from ringsim_mpi.kernels.cache import seconds_compiling

_ENOUGH_TO_TELL = 0.002


class StudyProgress:
    def __init__(self, costs: Sequence[float], say: Callable[[str], None]) -> None:
        self._costs = costs
        self._say = say
        self._shares = [0.0] * len(costs)
        self._ended: set[int] = set()
        self._started = monotonic()
        self._compiling = seconds_compiling()
        self._next_line = self._started + silence_after(0.0)

    def note_share(self, task: int, share: float) -> None:
        self._shares[task] = 1.0 if task in self._ended else min(max(share, 0.0), 1.0)
        if monotonic() >= self._next_line:
            self._say(self._status())

    def note_end(self, task: int, how: str) -> None:
        if task not in self._ended:
            self._ended.add(task)
            self._shares[task] = 1.0
            self._say(f"{how}; {self._status()}")

    def _status(self) -> str:
        done = sum(share * cost for share, cost in zip(self._shares, self._costs)) / sum(self._costs)
        seconds = monotonic() - self._started
        self._next_line = monotonic() + silence_after(seconds)
        working = max(seconds - (seconds_compiling() - self._compiling), 0.0)
        left = f", {duration(working * (1 - done) / done)} left" if _ENOUGH_TO_TELL < done < 1 else ""
        return f"{len(self._ended):,} of {len(self._costs):,} runs ({done:.0%} of the work){left}"
