"""Ending every rank, with one message, when any of them fails."""

import functools
import os
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

from ringsim_mpi.errors import EXIT_FAILED, RingsimError
from ringsim_mpi.parallel.launcher import launched_rank

_GRACE_SECONDS = 2.0
"""How long a failed rank waits to hear whether others have failed too."""


def end_all_ranks_on_uncaught_errors() -> None:
    """Make an uncaught exception on one rank end them all, where it would leave the others waiting."""
    if getattr(sys.excepthook, "func", None) is not _excepthook:
        sys.excepthook = functools.partial(_excepthook, sys.excepthook)


def fail(report: Callable[[], None], status: int) -> int:
    """Have one of the failed ranks call `report`, then end the others.

    Returns `status` if every rank has failed and so can leave in good order. Otherwise it aborts the job.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        if launched_rank() == 0:
            report()
        else:  # Some launchers kill all tasks when the first one fails, and task 0 may not have spoken yet.
            time.sleep(2 * _GRACE_SECONDS)
        return status

    # The other ranks may be anywhere, even in a collective, so only point-to-point messages are safe.
    world = mpi.COMM_WORLD
    tag = world.Get_attr(mpi.TAG_UB)
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.Isend(b"", rank, tag) for rank in others]
    failed = {world.rank}
    deadline = time.monotonic() + _GRACE_SECONDS
    sender = mpi.Status()
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.Iprobe(mpi.ANY_SOURCE, tag, sender):
            world.Recv(bytearray(), sender.source, tag)
            failed.add(sender.source)
            deadline = time.monotonic() + _GRACE_SECONDS
        else:
            time.sleep(0.005)

    if world.rank == min(failed):
        report()
        sys.stdout.flush()
        sys.stderr.flush()
    if len(failed) == world.size:
        mpi.Request.Waitall(notices)
        return status
    # The launcher drops output that it has not yet passed on, so the report gets a head start.
    time.sleep(0.2 if world.rank == min(failed) else 2 * _GRACE_SECONDS)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    world.Abort(status)
    return status


def _excepthook(
    previous: Callable[..., Any], kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    status = error.exit_status if isinstance(error, RingsimError) else EXIT_FAILED
    fail(lambda: previous(kind, error, trace), status)
