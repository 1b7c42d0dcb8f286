"""Direct summation, in double precision. The cost is particles × massive particles × images."""

import numpy as np

from ringsim_mpi.box import Box
from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2, add_monopole, inverse_distance
from ringsim_mpi.jit import Floats, kernel
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles import Bodies
from ringsim_mpi.simd import LANES, add, column, difference, load_triple, store
from ringsim_mpi.tree.forest import Forest


class DirectGravity:
    def __init__(self, scenario: Scenario, box: Box, forest: Forest) -> None:
        self._box, self._forest = box, forest
        self._constant = scenario.physics.G
        self._softening2 = max(scenario.gravity.softening**2, SMALLEST_SOFTENING2)

    def accelerations(self, time: float) -> Floats:
        """Ranks take turns to broadcast their sources, so each target meets them in the order of the curve."""
        particles, comm = self._forest.store, self._forest.comm
        count, shifts = particles.count, self._box.image_shifts(time)
        own = np.empty((count, 4))
        own = own[: _list_sources(particles.bodies, count, self._constant, own)]
        result = particles.spare
        result[:, : count + LANES] = 0.0
        for rank in range(comm.size):
            sources = comm.broadcast_rows(own, rank)
            arguments = (particles.bodies.position, count, sources, shifts, self._softening2, result)
            self._forest.team.run(_add_pulls, *arguments, items=count * len(sources) // LANES)
        return result


@kernel
def _list_sources(bodies: Bodies, count: int, constant: float, sources: Floats) -> int:
    """Each massive particle's position and GM."""
    found = 0
    for row in range(count):
        source = sources[found]
        source[0], source[1], source[2] = column(bodies.position, row)
        source[3] = constant * bodies.mass[row]
        found += bodies.mass[row] > 0.0
    return found


@kernel
def _add_pulls(
    worker: int,
    workers: int,
    position: Floats,
    count: int,
    sources: Floats,
    shifts: Floats,
    softening2: float,
    acceleration: Floats,
) -> None:
    first, last = share((count + LANES - 1) // LANES, worker, workers)
    for start in range(first * LANES, last * LANES, LANES):
        targets, pull = load_triple(position, start), load_triple(acceleration, start)
        for source in sources:
            apart = difference((source[0], source[1], source[2]), targets)
            for shift in shifts:
                image = add(apart, (shift[0], shift[1], shift[2]))
                pull = add_monopole(pull, image, source[3], inverse_distance(image, softening2, False))
        for axis in range(3):
            store(acceleration[axis], start, pull[axis])
