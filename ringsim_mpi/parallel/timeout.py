"""A timeout ends the job when a node loses power or its network, as nobody is told and MPI waits for ever."""

import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator

from ringsim_mpi.errors import EXIT_FAILED, InputError
from ringsim_mpi.parallel.comm import Comm

_VARIABLE = "RINGSIM_PATIENCE_MINUTES"
_DEFAULT_MINUTES = 30
_POLL_SECONDS, _SECONDS_TO_ABORT = 0.5, 20
_GRACE_SECONDS = 5.0
"""Rank 0 gives up this much sooner, so that there is one message if the launcher then ends the others."""


@contextlib.contextmanager
def mpi_timeout(comm: Comm) -> Iterator[None]:
    """End the job if this rank waits too long in one call to MPI."""
    with comm.together():
        minutes = patience_minutes()
    if comm.size == 1 or not minutes:
        yield
        return
    stop = threading.Event()
    threading.Thread(target=_watch, args=(comm, minutes, stop), daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def patience_minutes() -> float:
    text = os.environ.get(_VARIABLE) or str(_DEFAULT_MINUTES)
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise InputError(f"{_VARIABLE} is {text!r}, but should be a number of minutes, or 0 to wait for ever")


def silence_of(comm: Comm, minutes: float) -> str:
    return (
        f"rank {comm.rank} has waited {minutes:g} minutes for the others, so a node may be lost: "
        f"resume the run from its last snapshot, or raise {_VARIABLE} if they are only slow"
    )


def _watch(comm: Comm, minutes: float, stop: threading.Event) -> None:
    """Abort after the timeout, counted in polls and not by the clock, so that a suspended job is not taken for lost."""
    crossings = -1
    waited = 0.0
    while not stop.wait(_POLL_SECONDS):
        is_in_same_call = crossings == comm.traffic.crossings and crossings % 2 == 1
        crossings = comm.traffic.crossings
        waited = waited + _POLL_SECONDS if is_in_same_call else 0.0
        if waited > 60 * minutes + (0 if comm.is_root else _GRACE_SECONDS):
            print(f"error: {silence_of(comm, minutes)}", file=sys.stderr, flush=True)
            time.sleep(_POLL_SECONDS)  # The launcher drops output that it has not yet passed on.
            signal.alarm(_SECONDS_TO_ABORT)  # The main thread is inside MPI, which may not let this one in.
            comm.abort(EXIT_FAILED)
