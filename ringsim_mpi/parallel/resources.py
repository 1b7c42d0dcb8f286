"""These functions find the cores and the memory that a rank may use."""

import contextlib
import os
import resource
import sys
from pathlib import Path

import psutil

from ringsim_mpi.host.launcher import launched_tasks
from ringsim_mpi.parallel.comm import Comm

_CGROUPS, _OWN_CGROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def usable_cores() -> frozenset[int]:
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def physical_cores() -> int:
    """Return how many cores this process may use, not counting hyperthreads."""
    return max(1, int(min([len(usable_cores()), psutil.cpu_count(logical=False) or 1, *_cpu_quotas()])))


def own_cores(comm: Comm) -> int:
    """Return this rank's share of the cores that it may run on, or 0 if there are more ranks than cores."""
    mine = usable_cores()
    on_node = comm.allgather_on_node(mine)
    sharers = sum(1 for theirs in on_node if theirs & mine)
    # A container's quota is for all its ranks together, however they are bound.
    return int(min([len(mine) / sharers, *(quota / len(on_node) for quota in _cpu_quotas())]))


def default_threads(cores: int, comm: Comm) -> int:
    """Return a thread for each of `own_cores`, within what the environment asks for.

    Under a launcher that set no cores aside, a rank is taken to have been given one.
    """
    asked = [
        int(os.environ[name])
        for name in ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
        if os.environ.get(name, "").isdigit()
    ]
    is_launched = bool(launched_tasks()[1]) or "SLURM_JOB_ID" in os.environ or comm.size > 1
    if is_launched and not asked and len(usable_cores()) == os.cpu_count():
        return 1
    return max(1, min([cores, *asked]))


def node_memory() -> int:
    """Return the bytes that all ranks on this node may use together."""
    limits = _cgroup_limits("", "memory.max") + _cgroup_limits("memory", "memory.limit_in_bytes")
    return int(min([psutil.virtual_memory().total, *limits]))


def peak_memory() -> int:
    """Return the most bytes that this process has held at once."""
    with contextlib.suppress(OSError):  # On Linux, getrusage may give the parent's peak instead.
        for line in Path("/proc/self/status").read_text().splitlines():
            if line.startswith("VmHWM:"):
                return int(line.split()[1]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def _cpu_quotas() -> list[float]:
    """Return the control groups' CPU quotas, in cores."""
    return _cgroup_limits("", "cpu.max") + _cgroup_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")


def _cgroup_limits(controller: str, *files: str) -> list[float]:
    """Return a limit as set on this process's control group and on each one above it. A quota is over its period.

    The controller is "" in version 2 of control groups. No limit reads "max" there, and -1 in version 1.
    """
    limits = []
    with contextlib.suppress(OSError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controller in controllers.split(","):
                for level in (Path(group), *Path(group).parents):
                    folder = _CGROUPS / controller / str(level)[1:]
                    with contextlib.suppress(OSError, ValueError):
                        limit, *period = (int(word) for name in files for word in (folder / name).read_text().split())
                        limits.append(limit / (period[0] if period else 1))
    return [limit for limit in limits if limit > 0]
