"""A signal or the wall-time limit stops a run early."""

import math
import re
import signal
import threading
import time
from types import FrameType

import psutil

from ringsim_mpi.errors import InputError

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
WALL_TIME = 1000
"""This number stands for the wall-time limit among the reasons to stop, which are otherwise signals' numbers."""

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
        """The `wall_time` counts from the start of this process."""
        self._signal, self._heard = 0, 0.0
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
        self._signal = self._signal or reason

    @property
    def heard(self) -> int:
        """This is the first signal that has come, or 0."""
        return self._signal

    def reason(self, seconds_needed: float) -> int:
        """Return why this rank wants to stop, or 0. `seconds_needed` is for one more step and a snapshot."""
        return self._signal or (WALL_TIME if time.monotonic() + seconds_needed > self._deadline else 0)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if not self._signal:
            self._signal, self._heard = number, time.monotonic()
        elif number == self._signal == signal.SIGINT and time.monotonic() > self._heard + _SECOND_PRESS_SECONDS:
            raise KeyboardInterrupt


def age_of_process() -> float:
    return float(time.time() - psutil.Process().create_time())


def describe(reason: int) -> str:
    return "the wall-time limit" if reason == WALL_TIME else signal.Signals(reason).name
