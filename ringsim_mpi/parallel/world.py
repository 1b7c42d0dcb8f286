"""Finding the other ranks, or finding that there are none."""

import functools
import os
from typing import Any

from ringsim_mpi.errors import InputError
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.launcher import is_oversubscribed, launched_tasks


@functools.cache
def load_mpi() -> tuple[Any, str]:
    """mpi4py's `MPI` module, or None and the reason why it did not load."""
    if is_oversubscribed():
        # MPICH polls while it waits, and so takes the cores from the ranks that it is waiting for.
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
        os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "4")
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        return None, str(error).splitlines()[0]
    return MPI, ""


def mpi_library() -> str | None:
    mpi, _ = load_mpi()
    return None if mpi is None else " ".join(mpi.Get_library_version().strip("\0").splitlines()[0].split())


def connect(comm: Any = None) -> Comm:
    """A `Comm` for an mpi4py communicator; by default, for all the ranks that were started together."""
    if isinstance(comm, Comm):
        return comm
    if comm is None:
        mpi, reason = load_mpi()
        comm = None if mpi is None else mpi.COMM_WORLD
        if comm is None or comm.size == 1:
            _refuse_lone_copies(reason)
    if comm is None or comm.size == 1:
        return Comm()

    from ringsim_mpi.parallel.failure import end_all_ranks_on_uncaught_errors
    from ringsim_mpi.parallel.mpi import MpiComm

    end_all_ranks_on_uncaught_errors()
    return MpiComm(comm)


def _refuse_lone_copies(reason: str) -> None:
    tasks, variable = launched_tasks()
    if tasks == 1:
        return
    started = f"{tasks} tasks were started ({variable}={tasks}), but"
    if reason:
        raise InputError(
            f"{started} no MPI library could be loaded ({reason}). "
            "Load your cluster's MPI module, or install the `mpich` extra."
        )
    remedy = (
        "Give srun the interface that this library speaks: --mpi=pmi2 for MPICH, --mpi=pmix for Open MPI."
        if variable.startswith("SLURM")
        else "Use the mpirun that belongs to this library."
    )
    raise InputError(f"{started} each is alone in its MPI communicator ({mpi_library()}). {remedy}")
