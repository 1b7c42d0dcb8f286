"""The planner picks each window's length, skin and halo depth. These change the cost, and never the result."""

import math

import numpy as np

from ringsim_mpi.collisions.event.paths import Window
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.flow import Flow, random_velocity
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import kernel
from ringsim_mpi.kernels.simd import LANES, first_lanes, highest, where
from ringsim_mpi.kernels.triples import dot, load_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.cells import LEAF
from ringsim_mpi.tree.space import Space

_REACH_IN_SPACINGS = 0.7
"""A radius and the skin add up to this many spacings. Each sphere then has about 11 neighbours."""
_LEAST_SKIN_IN_RADII = 0.3
_SAMPLE = 4096
"""A typical row or cell is judged from a sample of about this size."""
_WINDOWS_A_SURVEY = 16
_SHALLOWEST = 2
_WINDOWS_BEFORE_SHALLOWER = 30


def room_for_skin(box: Box, largest_radius: float) -> tuple[float, float]:
    """Return the widest skin and longest window in which a neighbour that can be hit stays in its nearest image."""
    half_side = min((period / 2 for period in box.periods if period), default=math.inf)
    room, steepness = (half_side - 2 * largest_radius) / 5, box.flow(0.0).steepness()
    if room <= 0:
        raise InputError("the event model needs a box more than two of the largest diameters wide")
    return room, room / (steepness * half_side) if steepness and half_side < math.inf else math.inf


class WindowPlanner:
    """All ranks must call the planner's methods together, and they get the same answers."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._length = math.inf
        self._affordable = 0.0
        self._windows = self._agreed_windows = 0
        self.depth = _SHALLOWEST

    def window(self, time: float, begin: float, duration: float) -> Window:
        """Return the next window, which starts `begin` into a drift that started at `time`."""
        space = self._space
        box = self._space.box
        store = self._space.store
        resolution = math.ulp(duration)
        if self._windows % _WINDOWS_A_SURVEY == 0 or not self._affordable:
            self._affordable = self._survey(time + begin)
        fastest2 = space.team.run(store.count, _fastest2, store.bodies, store.count, box.flow(time))
        fastest, largest = space.comm.max(
            np.array([math.sqrt(fastest2), store.view().radius.max(initial=0.0)])
        ).tolist()
        room, longest = room_for_skin(box, largest)
        length = min(duration - begin, self._length, longest)
        skin = min(2 * fastest * length + 1e-6 * self._affordable, self._affordable, room) if largest else math.inf
        end = duration if length == duration - begin else min(begin + max(length, resolution), duration)
        return Window(begin, end, skin, resolution, box.lattice(time), box.flow(time))

    def learn(self, window: Window, reached: float, agreed: float) -> None:
        """Adapt the length and depth to a window that all zones played until `reached` and agreed on until `agreed`."""
        self._windows += 1
        played = reached - window.begin
        self._length = 1.2 * played if reached < window.end else max(1.5 * played, self._length)
        lost = (reached - agreed) / played if agreed < reached else 0.0
        self._agreed_windows = 0 if lost else self._agreed_windows + 1
        if lost > 0.15:
            self.depth += self.depth if lost > 0.9 else 1
        elif self._agreed_windows * self.depth > _WINDOWS_BEFORE_SHALLOWER * _SHALLOWEST:
            self.depth, self._agreed_windows = max(self.depth - 1, _SHALLOWEST), 0

    def _survey(self, time: float) -> float:
        """Return the skin that keeps lists short, from a typical radius and spacing on the fullest rank."""
        space, radii = self._space, self._space.store.view().radius
        radii = radii[radii > 0]
        typical = (np.median(radii[:: len(radii) // _SAMPLE + 1]), self._spacing(time)) if len(radii) else (0.0, 0.0)
        counts, radius, spacing = zip(*sorted(space.comm.allgather((len(radii), *typical))))
        mean_spacing = math.cbrt(math.prod(space.box.size) / max(sum(counts), 1))
        reach = _REACH_IN_SPACINGS * min(spacing[-1], mean_spacing)
        return float(max(reach - radius[-1], _LEAST_SKIN_IN_RADII * radius[-1]))

    def _spacing(self, time: float) -> float:
        """Return the typical distance between neighbours, from the volume of a typical leaf."""
        forest = self._space.forest
        forest.bound(forest.store.bodies.position, forest.store.bodies.radius, self._space.box.lattice(time))
        cells = forest.cells.array[: forest.layout.first_cell[-1]]
        leaves = np.flatnonzero((cells["child"] == LEAF) & (cells["count"] > 0))
        leaves = cells[leaves[:: len(leaves) // _SAMPLE + 1]]
        return math.cbrt(np.median(np.prod(leaves["high"] - leaves["low"], axis=1) / leaves["count"]))


@kernel
def _fastest2(worker: int, workers: int, bodies: Bodies, count: int, flow: Flow) -> float:
    first, last = share(count, worker, workers)
    fastest2 = 0.0
    for start in range(first, last, LANES):
        random = random_velocity(flow, load_triple(bodies.position, start), load_triple(bodies.velocity, start))
        fastest2 = max(fastest2, highest(where(first_lanes(last - start), dot(random, random), 0.0)))
    return fastest2
