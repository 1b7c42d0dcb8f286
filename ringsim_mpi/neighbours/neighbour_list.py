"""The neighbour list holds the pairs that touch or lie within a skin of it (Verlet 1967), across rank borders too."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import require_finite
from ringsim_mpi.domain.flow import Flow, Orbits, random_velocity
from ringsim_mpi.domain.lattice import Lattice, nearest_image
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, sqrt, store_where
from ringsim_mpi.kernels.triples import difference, dot, load_triple
from ringsim_mpi.neighbours.adjacency import Adjacency
from ringsim_mpi.neighbours.geometry import overlap_share, relative_motion, time_since_contact
from ringsim_mpi.neighbours.halo import Halo
from ringsim_mpi.neighbours.search import SEARCHES
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import REFERENCE, Space


class _Path(NamedTuple):
    flow: Flow | Orbits
    dt: float
    skin: float
    skin_factor: float


class NeighbourList:
    """This finds the pairs that overlap now, or whose straight paths met during the time just past.

    A pair across a border is found on both its ranks, each with a ghost of the other's particle. A contact model
    takes the `pairs` as they are, or has the `adjacency` sort or link them, and updates the ghosts through the `halo`.
    """

    def __init__(self, search: str, space: Space) -> None:
        self._space, self._box, self._forest = space, space.box, space.forest
        self._search, self._reach = SEARCHES[search](space.forest), Buffer(np.float64)
        self._unwrapped = Buffer(np.float64, 3)
        self.pairs, self.adjacency = PairLists(space.team), Adjacency(space.team)
        none = np.zeros(space.comm.size, np.int64)
        self.halo = Halo(space.store, space.comm, none[:0], none, none)

    def find(self, time: float, look_back: float = 0.0) -> PairLists:
        found, store = self.find_near(time, look_back), self._forest.store
        if look_back:
            arguments = store.bodies, self._box.lattice(time), look_back, found.pairs, found.counts
            self._forest.team.run(_keep_those_that_met, *arguments, items=store.count)
        return found

    def find_near(self, time: float, look_back: float, skin: float = 0.0, skin_factor: float = 1.0) -> PairLists:
        """Find at least the pairs that met, had each radius been `skin_factor` times as large and `skin` more."""
        forest, lattice = self._space.recent_trees(time), self._box.lattice(time)
        store, comm = forest.store, forest.comm
        path = _Path(self._box.flow_over(time, look_back), look_back, skin, skin_factor)
        require_finite(store, forest.team)
        position, reach = self._positions(0, store.count, lattice), self._reaches(0, store.count, path)
        if self._search.needs_bounds or comm.size > 1:
            forest.bound(position, reach, lattice)
        if comm.size > 1:
            rows_sent, counts_to = forest.boundary_rows(position, reach, lattice)
            self.halo = Halo(store, comm, rows_sent, counts_to, comm.swap_counts(counts_to))
            self.halo.update()
            ghosts = store.count, store.count + self.halo.ghosts
            position, reach = self._positions(*ghosts, lattice), self._reaches(*ghosts, path)
        spheres = Spheres(position, reach, store.count, store.count + self.halo.ghosts, lattice)
        self._search.find(spheres, self.pairs)
        if store.has_marks:
            _drop_collisionless(store.marks.passes, self.pairs.pairs, self.pairs.counts)
        return self.pairs

    def deepest_pair(self, time: float) -> tuple[float, tuple[int, int]]:
        """Return this rank's deepest overlap now, over the smaller radius, and the ids of that pair."""
        found = self.find(time)
        return _deepest_pair(self._forest.store.bodies, self._box.lattice(time), found.pairs, found.counts)

    def deepest_overlap(self, time: float) -> float:
        """Return the deepest overlap now on any rank, over the smaller radius."""
        return float(self._forest.comm.max(np.array([self.deepest_pair(time)[0]]))[0])

    def _positions(self, first: int, last: int, lattice: Lattice) -> Floats:
        """In kept trees, a particle that has been wrapped is searched for in the image that is next to its cell."""
        store = self._forest.store
        if not (self._space.keeps_trees and any(self._box.periods)):
            return store.bodies.position
        arguments = store.bodies.position, store.blocks[REFERENCE], self._unwrapped.fit(last, keep=first)
        self._forest.team.run(_unwrap, *arguments, first, last, lattice, items=last - first)
        return self._unwrapped.array

    def _reaches(self, first: int, last: int, path: _Path) -> Floats:
        bodies, is_marked = self._forest.store.bodies, self._forest.store.has_marks
        if not (path.dt or path.skin or path.skin_factor != 1 or is_marked):
            return bodies.radius
        reach = self._reach.fit(last, keep=first)
        self._forest.team.run(_path_reaches, bodies, first, last, path, reach, items=last - first)
        if is_marked:
            reach[first:last][self._forest.store.marks.passes[first:last] != 0] = 0.0
        return reach


@kernel
def _unwrap(
    worker: int,
    workers: int,
    position: Floats,
    reference: Floats,
    near: Floats,
    start: int,
    stop: int,
    lattice: Lattice,
) -> None:
    first, last = share(stop - start, worker, workers)
    for row in range(start + first, start + last, LANES):
        now = load_triple(position, row)
        moved = difference(now, load_triple(reference, row))
        unwrapped = difference(now, difference(moved, nearest_image(lattice, moved)))
        for axis in range(3):
            store_where(first_lanes(start + last - row), near[axis], row, unwrapped[axis])


@kernel
def _path_reaches(worker: int, workers: int, bodies: Bodies, start: int, stop: int, path: _Path, reach: Floats) -> None:
    """Find radii that overlap for every pair whose paths met.

    Only motion relative to the mean flow counts in full: the flow itself moves two neighbours apart by no more
    than its steepness times dt of their distance.
    """
    (first, last), (flow, dt, skin, skin_factor) = share(stop - start, worker, workers), path
    rounding = 1e-9 if dt or skin else 0.0
    for row in range(start + first, start + last, LANES):
        random = random_velocity(flow, load_triple(bodies.position, row), load_triple(bodies.velocity, row))
        radius = load(bodies.radius, row) * skin_factor + skin + sqrt(dot(random, random)) * dt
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
