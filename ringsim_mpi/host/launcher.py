"""These functions read what the launcher says about this process, before MPI is asked."""

import contextlib
import enum
import os
from pathlib import Path

import psutil

ALONE = "RINGSIM_ALONE"
"""Set to 1, this variable makes each task of a launcher a program of its own."""

# Open MPI's and PMI's variables come first: inside a SLURM job, mpirun's ranks inherit SLURM's too.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")
_FIRST_USER_NAMESPACE = 0xEFFFFFFD
"""The inode of the system's user namespace, which Linux fixes as PROC_USER_INIT_INO."""


class Launcher(enum.Enum):
    OPEN_MPI = "Open MPI's mpirun"
    HYDRA = "MPICH's mpirun"
    SRUN = "srun"


_MARKS = {
    "OMPI_COMM_WORLD_SIZE": Launcher.OPEN_MPI,
    "MPI_LOCALNRANKS": Launcher.HYDRA,
    "SLURM_STEP_NUM_TASKS": Launcher.SRUN,
}


def stands_alone() -> bool:
    """Return whether the launcher's variables, if there are any, are not meant for this process."""
    return os.environ.get(ALONE, "") not in ("", "0") or _is_in_slurm_shell()


def is_requeued() -> bool:
    """Return whether SLURM has started this job before."""
    return os.environ.get("SLURM_RESTART_COUNT", "0") != "0"


def launched_by() -> Launcher | None:
    return None if stands_alone() else _marked_launcher()


def launched_tasks() -> tuple[int, str]:
    """Return how many tasks were started together, and the variable that says so ("" if none does)."""
    for name in _TASK_COUNTS:
        if os.environ.get(name, "").isdigit() and not stands_alone():
            return int(os.environ[name]), name
    return 1, ""


def launched_rank() -> int:
    ranks = (int(os.environ[name]) for name in _RANKS if os.environ.get(name, "").isdigit())
    return 0 if stands_alone() else next(ranks, 0)


def is_spare_copy() -> bool:
    """Return whether this is an mpirun's rank other than 0. srun's tasks often have a command each, so never are."""
    return launched_by() in (Launcher.OPEN_MPI, Launcher.HYDRA) and launched_rank() > 0


def is_slurm_task() -> bool:
    """Return whether srun started this very process, and not a script that then called it."""
    return os.environ.get("SLURM_TASK_PID") == str(os.getpid())


def is_oversubscribed() -> bool:
    """Return whether MPICH's mpirun started more ranks on this node than it had cores for."""
    cores = os.cpu_count() or 1
    with contextlib.suppress(AttributeError, OSError):
        cores = len(os.sched_getaffinity(os.getppid()))
    ranks = os.environ.get("MPI_LOCALNRANKS", "")
    return ranks.isdigit() and int(ranks) > cores


def has_user_namespace() -> bool:
    """Return whether this process is in a user namespace other than the system's, as in a rootless container."""
    with contextlib.suppress(OSError):
        return Path("/proc/self/ns/user").stat().st_ino != _FIRST_USER_NAMESPACE
    return False


def _marked_launcher() -> Launcher | None:
    return next((launcher for name, launcher in _MARKS.items() if name in os.environ), None)


def _is_in_slurm_shell() -> bool:
    """Return whether this was typed into the shell of `srun --pty` or `salloc`, which is itself task 0 of a step.

    Steps started from that shell inherit SLURM_PTY_PORT. But their task 0 leads its process group, while a shell gives
    each command a new one; and they have no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or _marked_launcher() is not Launcher.SRUN:
        return False
    if os.environ.get("SLURM_PROCID", "0") != "0" or os.environ.get("SLURM_TASK_PID") == str(os.getpgrp()):
        return False
    is_offered_mpi = "PMI_RANK" in os.environ or "PMIX_RANK" in os.environ
    return not is_offered_mpi or psutil.Process().terminal() is not None
