"""The pairs that collide in a step, across rank borders too."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.geometry import overlap_share, relative_motion, time_since_contact
from ringsim_mpi.collisions.search import SEARCHES
from ringsim_mpi.collisions.search.spheres import PairLists, Spheres
from ringsim_mpi.domain.boundary import require_finite
from ringsim_mpi.domain.flow import Flow, Orbits, random_velocity
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, sqrt, store_where
from ringsim_mpi.kernels.triples import dot, load_triple
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space


class _Path(NamedTuple):
    flow: Flow | Orbits
    dt: float
    margin: float
    swelling: float


class PairFinder:
    """Finds the pairs that overlap now, or whose straight paths met during the time just past.

    A pair across a border is found on both its ranks, with a copy of the other's particle after their own rows.
    """

    def __init__(self, search: str, space: Space) -> None:
        forest = space.forest
        self.pairs = PairLists(forest.team)
        self.copies_from = np.zeros(forest.comm.size, np.int64)
        """How many copies came from each rank, in the order of their rows."""
        self.rows_sent, self.copies_to = np.zeros(0, np.int64), np.zeros(forest.comm.size, np.int64)
        self._search, self._box, self._forest = SEARCHES[search](forest), space.box, forest
        self._reach = Buffer(np.float64)

    def find(self, time: float, look_back: float = 0.0) -> PairLists:
        found, store = self.find_near(time, look_back), self._forest.store
        if look_back:
            arguments = store.bodies, self._box.lattice(time), look_back, found.pairs, found.counts
            self._forest.team.run(_keep_those_that_met, *arguments, items=store.count)
        return found

    def find_near(self, time: float, look_back: float, margin: float = 0.0, swelling: float = 1.0) -> PairLists:
        """At least the pairs that met, had each radius been `swelling` times as large and `margin` more."""
        forest, lattice = self._forest, self._box.lattice(time)
        store, comm = forest.store, forest.comm
        path = _Path(self._box.flow_over(time, look_back), look_back, margin, swelling)
        require_finite(store, forest.team)
        reach = self._reaches(0, store.count, path)
        if self._search.needs_bounds or comm.size > 1:
            forest.bound(reach, lattice)
        rows = store.count
        if comm.size > 1:
            self.rows_sent, self.copies_to = forest.boundary_rows(reach, lattice)
            copies, self.copies_from = comm.exchange(store.pack(self.rows_sent), self.copies_to)
            store.unpack(copies)
            rows += len(copies)
            reach = self._reaches(store.count, rows, path)
        self._search.find(Spheres(store.bodies.position, reach, store.count, rows, lattice), self.pairs)
        if "marks" in store.blocks:
            _drop_collisionless(self._is_collisionless(), self.pairs.pairs, self.pairs.counts)
        return self.pairs

    def refresh_copies(self) -> None:
        """Bring the copies that the last search fetched up to date."""
        store, comm = self._forest.store, self._forest.comm
        if comm.size > 1:
            store.unpack(comm.exchange(store.pack(self.rows_sent), self.copies_to, self.copies_from)[0])

    def fill_copies(self, table: Floats) -> None:
        """In a table with a line for each row, give the copies what their owners have."""
        store, comm = self._forest.store, self._forest.comm
        if comm.size > 1:
            table[store.count :] = comm.exchange(table.take(self.rows_sent, 0), self.copies_to, self.copies_from)[0]

    def deepest_pair(self, time: float) -> tuple[float, tuple[int, int]]:
        """This rank's deepest overlap now, over the smaller radius, and the ids of that pair."""
        found = self.find(time)
        return _deepest_pair(self._forest.store.bodies, self._box.lattice(time), found.pairs, found.counts)

    def deepest_overlap(self, time: float) -> float:
        """Of all that there are now, on any rank."""
        return float(self._forest.comm.max(np.array([self.deepest_pair(time)[0]]))[0])

    def _reaches(self, first: int, last: int, path: _Path) -> Floats:
        bodies, is_marked = self._forest.store.bodies, "marks" in self._forest.store.blocks
        if not (path.dt or path.margin or path.swelling != 1 or is_marked):
            return bodies.radius
        reach = self._reach.fit(last, keep=first)
        self._forest.team.run(_path_reaches, bodies, first, last, path, reach, items=last - first)
        if is_marked:
            reach[first:last][self._is_collisionless()[first:last] != 0] = 0.0
        return reach

    def _is_collisionless(self) -> Ints:
        return self._forest.store.blocks["marks"][1].view(np.int64)


@kernel
def _path_reaches(worker: int, workers: int, bodies: Bodies, start: int, stop: int, path: _Path, reach: Floats) -> None:
    """Radii that overlap for every pair whose paths met.

    Only motion relative to the mean flow counts in full: the flow itself moves two neighbours apart by no more
    than its steepness times dt of their distance.
    """
    (first, last), (flow, dt, margin, swelling) = share(stop - start, worker, workers), path
    rounding = 1e-9 if dt or margin else 0.0
    for row in range(start + first, start + last, LANES):
        random = random_velocity(flow, load_triple(bodies.position, row), load_triple(bodies.velocity, row))
        radius = load(bodies.radius, row) * swelling + margin + sqrt(dot(random, random)) * dt
        store_where(first_lanes(start + last - row), reach, row, radius * (1.0 + flow.steepness() * dt + rounding))


@kernel
def _drop_collisionless(is_collisionless: Ints, all_pairs: Ints, counts: Ints) -> None:
    for worker, pairs in enumerate(all_pairs):
        kept = 0
        for pair in pairs[: counts[worker]]:
            if not is_collisionless[pair.a] | is_collisionless[pair.b]:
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
