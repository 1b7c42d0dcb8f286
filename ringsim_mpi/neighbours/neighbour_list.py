"""The neighbour list holds the pairs that touch or lie within a skin of it (Verlet 1967), across rank borders too."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import LARGEST_SQUARE, NotFiniteError
from ringsim_mpi.domain.flow import Flow, Orbits, Stream, random_velocity
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, maximum, sqrt, store
from ringsim_mpi.kernels.triples import dot, load_triple
from ringsim_mpi.neighbours.adjacency import Adjacency, AsFound
from ringsim_mpi.neighbours.geometry import overlap_share, relative_motion, time_since_contact
from ringsim_mpi.neighbours.halo import Halo, pattern_of
from ringsim_mpi.neighbours.outskirts import Outskirts
from ringsim_mpi.neighbours.search import SEARCHES
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres
from ringsim_mpi.neighbours.skin import Skin
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

_NO_REACH = -0.0
"""A collisionless particle has this reach. Its sign tells other ranks too."""


class _Path(NamedTuple):
    flow: Flow | Orbits | Stream
    dt: float
    skin: float
    skin_factor: float
    is_tight: bool = False
    """If true, only those pairs are wanted that overlap now, or that were at their closest within the time."""


class NeighbourList:
    """This finds the pairs that overlap now, or whose straight paths met during the time just past.

    A pair across a border is found on both its ranks, each with a ghost of the other's particle. A contact model
    takes the `pairs` as they are, or has the `adjacency` sort or link them, and updates the ghosts through the `halo`.
    """

    def __init__(self, search: str, space: Space, heeds_marks: bool = True) -> None:
        self._space, self._box, self._forest = space, space.box, space.forest
        self._heeds_marks = heeds_marks
        self._search, self._reach = SEARCHES[search](space.forest), Buffer(np.float64)
        self._skin, self._outskirts = Skin(space), Outskirts(space)
        self.pairs, self.adjacency = PairLists(space.team), Adjacency(space.team)
        none = np.zeros(space.comm.size, np.int64)
        self.halo, self.shared = Halo(space.store, pattern_of(space.comm, none[:0], none, none, 0)), 0
        """This rank shares so many pairs with others."""

    def find(self, time: float, look_back: float = 0.0) -> PairLists:
        found, store = self.find_near(time, look_back), self._forest.store
        if look_back:
            arguments = store.bodies, self._box.lattice(time), look_back, found.pairs, found.counts
            self._forest.team.run(_keep_those_that_met, *arguments, items=store.count)
        return found

    def find_near(
        self, time: float, look_back: float, skin: float = 0.0, skin_factor: float = 1.0, more: Floats | None = None
    ) -> PairLists:
        """Find at least the pairs that met, had each radius been `skin_factor` times as large and `skin` more.

        Each row may reach `more` than that. The trees must then be there already.
        """
        self._search_along(time, _Path(self._flow(time, look_back), look_back, skin, skin_factor), more)
        self.halo.update()
        return self.pairs

    def find_passes(self, time: float, look_back: float, skin_factor: float) -> None:
        """Find the pairs that are near now, or that have passed through each other. The caller updates the ghosts."""
        self._search_along(time, _Path(self._flow(time, look_back), look_back, 0.0, skin_factor, is_tight=True))

    def _flow(self, time: float, look_back: float) -> Flow | Orbits | Stream:
        self._space.recent_trees(time)
        return self._space.flow_over(time, look_back)

    def _search_along(self, time: float, path: _Path, more: Floats | None = None) -> None:
        store, lattice, outskirts = self._space.store, self._box.lattice(time), self._outskirts
        reach = self._reaches(path, more)
        are_fetched = not self._skin.holds(time, reach, lattice) and self._prepare(time, lattice)
        is_alone = self._space.comm.size == 1
        if not (is_alone or are_fetched):
            outskirts.update(store.bodies.position, self._reach.array)
        rows = store.count if is_alone else outskirts.rows
        self._search.find(Spheres(store.bodies.position, self._reach.array, store.count, rows, lattice), self.pairs)
        if store.has_marks and self._heeds_marks:
            _drop_collisionless(self._reach.array, self.pairs.pairs, self.pairs.counts)
        if is_alone:
            self.halo.pattern.first_from[0] = store.count
        else:
            self.halo, self.shared = outskirts.narrow_to(self.pairs)

    def in_row_order(self) -> tuple[Ints, Ints]:
        """Return the last pairs as lists and their lengths. Those of own rows are in the order of a and then of b."""
        if self._search.is_in_row_order:
            return self.pairs.pairs, self.pairs.counts
        pairs = self.adjacency.half_list(self.pairs, AsFound(), int(self.halo.pattern.first_from[-1])).pairs
        return pairs[None], np.array([len(pairs)])

    def deepest_pair(self, time: float) -> tuple[float, tuple[int, int]]:
        """Return this rank's deepest overlap now, over the smaller radius, and the ids of that pair."""
        found = self.find(time)
        return _deepest_pair(self._forest.store.bodies, self._box.lattice(time), found.pairs, found.counts)

    def deepest_overlap(self, time: float) -> float:
        """Return the deepest overlap now on any rank, over the smaller radius."""
        return float(self._forest.comm.max(np.array([self.deepest_pair(time)[0]]))[0])

    def _reaches(self, path: _Path, more: Floats | None) -> Floats:
        store = self._space.store
        reach = self._reach.fit(store.count)
        broken = max(self._space.team.run(_path_reaches, store.bodies, store.count, path, reach, items=store.count))
        if broken >= 0:
            raise NotFiniteError(int(store.bodies.id[broken]))
        if more is not None:
            reach[: store.count] += more * (1.0 + path.flow.steepness() * path.dt)
        if store.has_marks and self._heeds_marks:
            reach[: store.count][store.marks.passes[: store.count] != 0] = _NO_REACH
        return reach

    def _prepare(self, time: float, lattice: Lattice) -> bool:
        """Make the lists that last while the skin holds. Return whether they have none, and so are of the spheres."""
        store, comm, outskirts = self._space.store, self._space.comm, self._outskirts
        anchors, rows = self._skin.lay(time, self._reach.array, lattice), store.count

        def skinned() -> tuple[Floats, Floats]:
            if anchors is None:
                return store.bodies.position, self._reach.array
            with_room = self._skin.with_room(rows)
            return with_room[:3], with_room[3]

        if self._search.needs_bounds or comm.size > 1:
            self._forest.bound(*skinned(), lattice)
        if comm.size > 1:
            outskirts.choose(*skinned(), lattice)
            rows = outskirts.rows
            self._reach.fit(rows, keep=store.count)
            outskirts.update(*skinned())
        self._search.prepare(Spheres(*skinned(), store.count, rows, lattice))
        return anchors is None


@kernel
def _path_reaches(worker: int, workers: int, bodies: Bodies, count: int, path: _Path, reach: Floats) -> int:
    """Find radii that overlap for every pair whose paths met. Return a row that is not finite, or -1.

    Only motion relative to the mean flow counts in full: the flow itself moves two neighbours apart by no more
    than its steepness times dt of their distance. Since its closest approach, a pair has moved at right angles to
    the line of centres of that moment. So a tight reach is a hypotenuse, which for slow spheres is hardly longer than
    the radius.
    """
    flow, dt, skin, skin_factor, is_tight = path
    widening = 1.0 + flow.steepness() * dt + (1e-9 if dt or skin else 0.0)
    for vector in shared_range(-(-count // LANES), worker, workers):
        row = vector * LANES
        position, velocity = load_triple(bodies.position, row), load_triple(bodies.velocity, row)
        broken = first_lanes(count - row) & ~(dot(position, position) + dot(velocity, velocity) < LARGEST_SQUARE)
        if broken:
            return int(row + lowest_bit(broken))
        radius = load(bodies.radius, row)
        near, way = radius * skin_factor + skin, 0.0 * radius
        if dt:
            random = random_velocity(flow, position, velocity)
            way = sqrt(dot(random, random)) * dt
        if is_tight:
            way += (radius + way) * (widening * widening - 1.0)
            store(reach, row, maximum(near, sqrt(radius * radius + way * way)))
        else:
            store(reach, row, (near + way) * widening)
    return -1


@kernel
def _drop_collisionless(reach: Floats, all_pairs: Ints, counts: Ints) -> None:
    for worker, pairs in enumerate(all_pairs):
        kept = 0
        for pair in pairs[: counts[worker]]:
            if not np.signbit(reach[pair.a]) | np.signbit(reach[pair.b]):
                pairs[kept] = pair
                kept += 1
        counts[worker] = kept


@kernel
def _keep_those_that_met(
    worker: int, workers: int, bodies: Bodies, lattice: Lattice, dt: float, all_pairs: Ints, counts: Ints
) -> None:
    for index in range(worker, len(counts), workers):
        pairs, kept = all_pairs[index], 0
        for pair in pairs[: counts[index]]:
            apart, velocity = relative_motion(bodies, lattice, pair.a, pair.b)
            if time_since_contact(apart, velocity, bodies.radius[pair.a] + bodies.radius[pair.b], dt) >= 0.0:
                pairs[kept] = pair
                kept += 1
        counts[index] = kept


@kernel
def _deepest_pair(bodies: Bodies, lattice: Lattice, all_pairs: Ints, counts: Ints) -> tuple[float, tuple[int, int]]:
    deepest, ids = 0.0, (0, 0)
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            apart, _ = relative_motion(bodies, lattice, pair.a, pair.b)
            depth = overlap_share(bodies, pair.a, pair.b, sqrt(dot(apart, apart)))
            if depth > deepest:
                a, b = bodies.id[pair.a], bodies.id[pair.b]
                deepest, ids = depth, (min(a, b), max(a, b))
    return deepest, ids
