"""`doctor`: what this installation can do, what is wrong with it, and how to mend that."""

import shutil
import socket
import subprocess
import time

from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.errors import EXIT_FAILED
from ringsim_mpi.jit.cache import cache_folder
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.launcher import launched_tasks
from ringsim_mpi.parallel.resources import default_threads, node_memory, own_cores, usable_cores
from ringsim_mpi.parallel.world import connect, load_mpi, mpi_library
from ringsim_mpi.run.console import Console
from ringsim_mpi.simd.machine import cpu_name, vector_bits
from ringsim_mpi.simulation import Simulation
from ringsim_mpi.version import VERSION


def doctor() -> int:
    """Check MPI, the cores and the compile cache, and compile the kernels. Run it under your launcher too."""
    comm = connect()
    console = Console(comm.is_root)
    hosts = len(set(comm.allgather(socket.gethostname())))
    facts = {
        "ringsim_mpi": VERSION,
        "MPI library": mpi_library() or "none",
        "ranks": f"{comm.size} on {hosts} node{'s' * (hosts > 1)}",
        "cores": f"{len(usable_cores())} for rank 0, which would use {default_threads(own_cores(comm), comm)} as threads",
        "memory": f"{node_memory() / 1e9:.1f} GB on its node",
        "vector width": f"{vector_bits()} bits ({cpu_name()})",
        "cache": str(cache_folder() or "none"),
    }
    for name, value in facts.items():
        console.say(f"{name:<13} {value}")
    started = time.perf_counter()
    _run_a_little(comm)
    console.say(f"{'kernels':<13} ready after {time.perf_counter() - started:.0f} s")

    for note in _notes(comm):
        console.warn(note)
    problem = _launcher_problem() if comm.is_root else None
    console.say(f"problem: {problem}" if problem else "this installation works")
    return EXIT_FAILED if problem else 0


def _run_a_little(comm: Comm) -> None:
    scenario = Scenario.load("a-ring", {"box.size": [20.0 * comm.size, 40.0], "box.root_boxes": [comm.size, 2]})
    simulation = Simulation(scenario, comm=comm)
    simulation.measure()
    simulation.run(2)


def _notes(comm: Comm) -> list[str]:
    notes = []
    if reason := load_mpi()[1]:
        notes.append(
            f"no MPI library could be loaded ({reason}), so runs are limited to one process. On a cluster, load its "
            "MPI module; on a laptop, `pip install mpich`"
        )
    if cache_folder() is None:
        notes.append("there is nowhere to cache kernels, so every start compiles them: set RINGSIM_CACHE_DIR")
    on_node = comm.allgather_on_node(usable_cores())
    if len(on_node) > (cores := len(frozenset().union(*on_node))):
        notes.append(f"{len(on_node)} ranks share {cores} cores, which is slow: start fewer ranks on a node")
    if len(set(comm.allgather(cpu_name()))) > 1:
        notes.append("the nodes have different CPU types, so results depend on the ranks' placement: ask for one type")
    return notes


def _launcher_problem() -> str | None:
    """An mpirun from another MPI starts lone copies; say so before the user finds out in a job."""
    launcher, library = shutil.which("mpirun"), mpi_library()
    if launcher is None or library is None or launched_tasks()[1]:
        return None
    try:
        version = subprocess.run(
            [launcher, "--version"], capture_output=True, text=True, timeout=20, check=False
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return None
    if version and ("Open MPI" in version or "OpenRTE" in version) != ("Open MPI" in library):
        return (
            f"{launcher} does not belong to the MPI library that is loaded. Put that library's mpirun first on PATH "
            "(activating the virtual environment does), or uninstall the MPI wheel to use the system's library"
        )
    return None
