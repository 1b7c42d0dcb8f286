"""What the launcher that started this process says about it, before MPI is asked."""

import contextlib
import enum
import os

# Open MPI's and PMI's variables come first: inside a SLURM job, mpirun's ranks inherit SLURM's too.
_TASK_COUNTS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID")


class Launcher(enum.Enum):
    OPEN_MPI = "Open MPI's mpirun"
    HYDRA = "MPICH's mpirun"
    SRUN = "srun"


_MARKS = {
    "OMPI_COMM_WORLD_SIZE": Launcher.OPEN_MPI,
    "MPI_LOCALNRANKS": Launcher.HYDRA,
    "SLURM_STEP_NUM_TASKS": Launcher.SRUN,
}


def launched_by() -> Launcher | None:
    return next((launcher for name, launcher in _MARKS.items() if name in os.environ), None)


def launched_tasks() -> tuple[int, str]:
    """How many tasks were started together, and the variable that says so ("" if none does)."""
    for name in _TASK_COUNTS:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name]), name
    return 1, ""


def launched_rank() -> int:
    return next((int(os.environ[name]) for name in _RANKS if os.environ.get(name, "").isdigit()), 0)


def is_oversubscribed() -> bool:
    """Whether MPICH's mpirun started more ranks on this node than it had cores for."""
    cores = os.cpu_count() or 1
    with contextlib.suppress(AttributeError, OSError):
        cores = len(os.sched_getaffinity(os.getppid()))
    ranks = os.environ.get("MPI_LOCALNRANKS", "")
    return ranks.isdigit() and int(ranks) > cores
