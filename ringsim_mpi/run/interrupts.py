"""A signal or the wall-time limit stops a run early."""

import math
import os
import re
import signal
import threading
import time
from types import FrameType

import psutil

from ringsim_mpi.errors import InputError

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
WALL_TIME = 1000
"""The wall-time limit's number among the reasons to stop, which are otherwise signals' numbers."""

_WALL_TIME_VARIABLE = "RINGSIM_WALL_TIME"
"""Where a job script says how long the process may live."""
_SECOND_PRESS_SECONDS = 1.0
_UNITS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


def parse_wall_time(text: str) -> float:
    """Return the seconds in `90s`, `30m`, `12h` or `2d`, or in SLURM's minutes, `MM:SS` or `[D-]HH:MM:SS`."""
    if match := re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d)?", text.strip()):
        return float(match[1]) * _UNITS[match[2] or "m"]
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text.strip()):
        parts = [float(part) for part in match[2].split(":")]
        units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
        return float(match[1] or 0) * 86400 + sum(part * unit for part, unit in zip(parts, units))
    raise InputError(f"--wall-time is {text!r}, but should be like 90s, 30m, 12h or 1-12:00:00")


class Interrupts:
    """Signals are noted here, to be acted on between steps. A second Ctrl-C ends the run at once."""

    def __init__(self, wall_time: float = math.inf) -> None:
        """The `wall_time` is in seconds from the start of this process. A job script may set a shorter one."""
        if allowed := os.environ.get(_WALL_TIME_VARIABLE):
            wall_time = min(wall_time, parse_wall_time(allowed))
        self.heard = 0
        """The first signal that has come, or 0."""
        self._heard_at = 0.0
        self._deadline = time.monotonic() + wall_time - age_of_process()
        self._earlier = {number: signal.getsignal(number) for number in SIGNALS}
        self.listen()

    def listen(self) -> None:
        """Catch the signals. Call this again after MPI has started, as MPICH takes SIGUSR1 for itself."""
        if threading.current_thread() is threading.main_thread():  # Python lets no other thread catch them.
            for number in SIGNALS:
                signal.signal(number, self._note)

    def stop_listening(self) -> None:
        if threading.current_thread() is threading.main_thread():
            for number, handler in self._earlier.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def pass_on(self, reason: int) -> None:
        """Stop for a reason that another rank has."""
        self.heard = self.heard or reason

    def reason(self, seconds_needed: float) -> int:
        """Return why this rank wants to stop, or 0. `seconds_needed` is for one more step and a snapshot."""
        return self.heard or (WALL_TIME if time.monotonic() + seconds_needed > self._deadline else 0)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self.heard:
            self.heard = number
            self._heard_at = time.monotonic()
        elif number == self.heard == signal.SIGINT and time.monotonic() > self._heard_at + _SECOND_PRESS_SECONDS:
            raise KeyboardInterrupt


def age_of_process() -> float:
    return float(time.time() - psutil.Process().create_time())


def describe(reason: int) -> str:
    return "the wall-time limit" if reason == WALL_TIME else signal.Signals(reason).name
