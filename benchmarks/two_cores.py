"""Two ranks, and two threads, against one of each. Started on two ranks by `common.two_core_gains`."""

import json
import sys
import time
import warnings

from mpi4py import MPI

import ringsim_mpi as rs
from benchmarks.common import interleaved, median_ratio
from benchmarks.reference.rings import as_shipped, eased_wakes, tiled, tiled_wakes
from benchmarks.validation.events import gas

STATES = {
    "ring": lambda halves, settings: tiled_wakes(4, 2 * halves, settings),
    "a-ring": lambda halves, settings: as_shipped(304.0 * (halves / 2) ** 0.5),
    "large ring": lambda halves, settings: tiled(*eased_wakes(settings), 8, 8 * halves),
    "gas": lambda halves, settings: (gas(500_000 * halves, 0.3).replace(settings), None),
}


def timed(simulation, steps):
    """A rank that has no part in this layout sleeps, and so leaves its core free."""
    MPI.COMM_WORLD.Barrier()
    started = time.perf_counter()
    if simulation is not None:
        simulation.run(steps)
    elapsed, done = time.perf_counter() - started, MPI.COMM_WORLD.Ibarrier()
    while not done.Test():
        time.sleep(0.05)
    return elapsed


def main(state, repeats, settings, steps, settling):
    warnings.simplefilter("ignore")
    (scenario, particles), (half, its_particles) = (STATES[state](halves, settings) for halves in (2, 1))
    layouts = [rs.Simulation(scenario, particles=particles, threads=1), None, None]
    if MPI.COMM_WORLD.rank == 0:
        layouts[1:] = (rs.Simulation(scenario, particles=particles, comm=MPI.COMM_SELF, threads=n) for n in (1, 2))
    # The control: each core steps a half of its own, with no messages. It shows what the machine allows.
    layouts.append(rs.Simulation(half, particles=its_particles, comm=MPI.COMM_SELF, threads=1))
    measures = [lambda simulation=simulation: timed(simulation, steps) for simulation in layouts]
    interleaved(measures, settling // steps)
    ranks, one, threads, halves = interleaved(measures, repeats)
    halves = [max(pair) for pair in zip(*MPI.COMM_WORLD.allgather(halves))]
    if MPI.COMM_WORLD.rank == 0:
        times = {"two_ranks": ranks, "two_threads": threads, "two_independent_halves": halves}
        print(json.dumps({name: round(median_ratio(one, seconds), 2) for name, seconds in times.items()}))


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
