"""When any rank fails, every rank ends, with one message."""

import contextlib
import functools
import os
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import Any

import psutil

from ringsim_mpi.errors import EXIT_FAILED, RingsimError
from ringsim_mpi.host.launcher import Launcher, is_slurm_task, is_spare_copy, launched_by, launched_rank
from ringsim_mpi.parallel.election import Election, Outcome
from ringsim_mpi.parallel.uncaught_exit import hook_uncaught_exit

_POLL_SECONDS = 0.005
_GRACE_SECONDS = 2.0
"""A failed rank waits this long to hear whether others have failed too."""

_scripts: set[int] = set()
"""This holds the process's id while a failing exit status must end the other ranks. A forked child has another."""


def end_all_ranks_on_failure() -> None:
    """Make an uncaught exception or a failing `sys.exit` on one rank end them all, and not leave them waiting."""
    if getattr(sys.excepthook, "func", None) is not _excepthook:
        sys.excepthook = functools.partial(_excepthook, sys.excepthook)
    _watch_exits()


def trust_exit_status() -> None:
    """Let ranks exit in their own time, in a program that has settled its failures with `fail`."""
    _scripts.clear()


@functools.cache
def _watch_exits() -> None:
    _scripts.add(os.getpid())
    hook_uncaught_exit(_exit_hook)


def fail(report: Callable[[], None], status: int) -> int:
    """Have one of the failed ranks call `report`, then end the others.

    Returns `status` if every rank has failed and so can leave in good order. Otherwise it aborts the job.
    """
    if (mpi := _running_mpi()) is None:
        if launched_rank() > 0:  # Some launchers kill all tasks when one fails, and task 0 may not have spoken yet.
            time.sleep(2 * _GRACE_SECONDS)
        # Copies of one command fail alike. A task farm's script may have given task 0 something else to do.
        if launched_rank() == 0 or not (is_spare_copy() or is_slurm_task()):
            report()
        return status

    try:
        if _elect_and_report(mpi, report):
            return status
    except BaseException:  # Whatever goes wrong here, even Ctrl-C, the other ranks must not be left waiting.
        _abort(mpi, status)
        raise
    _abort(mpi, status)
    return status


def _elect_and_report(mpi: Any, report: Callable[[], None]) -> bool:
    """Call `report` if this rank is chosen to, and return whether every rank has failed."""
    # The other ranks may be anywhere, even in a collective, so only point-to-point messages are safe.
    world, sends, sender = mpi.COMM_WORLD, [], mpi.Status()
    tag, started = world.Get_attr(mpi.TAG_UB), time.monotonic()
    election = Election(world.rank, world.size, lambda message, rank: sends.append(world.Isend(message, rank, tag)))
    outcome = None
    while outcome is None:
        time.sleep(_POLL_SECONDS)
        now = (time.monotonic() - started) / _GRACE_SECONDS
        while world.Iprobe(mpi.ANY_SOURCE, tag, sender):
            world.Recv(message := bytearray(1), sender.source, tag)
            election.hear(bytes(message), sender.source, now)
        outcome = election.poll(now)
    if outcome is not Outcome.RELEASED:
        report()
        sys.stdout.flush()
        sys.stderr.flush()
    if outcome is Outcome.ALL_FAILED:
        election.release()
        mpi.Request.Waitall(sends)
    else:
        mpi.Request.Testall(sends)
    return outcome is not Outcome.MUST_ABORT


def _abort(mpi: Any, status: int) -> None:
    try:
        time.sleep(0.2)  # The launcher drops output that it has not yet passed on, so the report gets a head start.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    finally:
        mpi.COMM_WORLD.Abort(status)


def _excepthook(
    previous: Callable[..., Any], kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    status = error.exit_status if isinstance(error, RingsimError) else EXIT_FAILED
    _fail_in_script(lambda: previous(kind, error, trace), status)


def _exit_hook(code: object) -> object:
    if code is None or (isinstance(code, int) and code == 0) or os.getpid() not in _scripts:
        return code

    def report() -> None:
        if not isinstance(code, int):
            print(code, file=sys.stderr)

    return _fail_in_script(report, (code % 256 if isinstance(code, int) else 0) or EXIT_FAILED)


def _fail_in_script(report: Callable[[], None], status: int) -> int:
    if _running_mpi() is not None:
        return fail(report, status)
    try:
        report()
    finally:
        _abort_before_mpi(status)
    return status


def _abort_before_mpi(status: int) -> None:
    """Tell MPICH's mpirun to end the job. It overlooks a rank that leaves before MPI starts, and the others wait."""
    mpi = sys.modules.get("mpi4py.MPI")
    if launched_by() is not Launcher.HYDRA or (mpi is not None and mpi.Is_initialized()):
        return
    with contextlib.suppress(KeyError, ValueError, OSError, psutil.Error):
        if psutil.Process(os.getppid()).name() == "hydra_pmi_proxy":  # Or the descriptor may be some other file.
            with contextlib.suppress(OSError, ValueError):
                sys.stderr.flush()
                sys.stdout.flush()
            time.sleep(_GRACE_SECONDS)
            os.write(int(os.environ["PMI_FD"]), f"cmd=abort exitcode={status}\n".encode())


def _running_mpi() -> Any:
    """Return mpi4py's `MPI` module, if it joins this process to others."""
    mpi = sys.modules.get("mpi4py.MPI")
    is_running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized() and mpi.COMM_WORLD.size > 1
    return mpi if is_running else None
