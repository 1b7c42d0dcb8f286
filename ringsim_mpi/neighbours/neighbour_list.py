"""The neighbour list holds the pairs that touch or lie within a skin of it (Verlet 1967), across rank borders too."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import LARGEST_SQUARE
from ringsim_mpi.domain.flow import Carrier, random_velocity
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, maximum, sqrt, store
from ringsim_mpi.kernels.triples import dot, load_triple
from ringsim_mpi.neighbours.adjacency import Adjacency, AsFound
from ringsim_mpi.neighbours.geometry import overlap_share, relative_motion, time_since_contact
from ringsim_mpi.neighbours.halo import Halo
from ringsim_mpi.neighbours.outskirts import Outskirts
from ringsim_mpi.neighbours.search import SEARCHES
from ringsim_mpi.neighbours.search.spheres import PairLists, Search, Spheres
from ringsim_mpi.neighbours.skin import Skin
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block, Blocks
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space

_NO_REACH = -0.0
"""A collisionless particle has this reach. Its sign tells other ranks too."""
_NO_BALLOT, _VETO = -1, 2**32


class _Path(NamedTuple):
    flow: Carrier
    dt: float
    skin: float
    skin_factor: float
    is_tight: bool
    """If true, only those pairs are wanted that overlap now, or that were at their closest within the time."""


class NeighbourList(Compiled):
    """This finds the pairs that overlap now, or whose straight paths met during the time just past.

    A pair across a border is found on both its ranks, each with a ghost of the other's particle. A contact model
    takes the `pairs` as they are, or has the `adjacency` sort or link them, and updates the ghosts through the `halo`.
    """

    pairs: PairLists
    adjacency: Adjacency
    halo: Halo
    shared: int
    """The number of pairs that this rank shares with others."""
    listings: int
    """The number of times that the search has had to be prepared."""
    _space: Space
    _heeds_marks: bool
    _search: Search
    _skin: Skin
    _outskirts: Outskirts
    _reach: Block
    _spheres: Blocks
    _nothing_more: Block = Block()

    def __init__(self, search: str, space: Space, heeds_marks: bool = True) -> None:
        self.pairs = PairLists(space.team.size)
        self.adjacency = Adjacency(space.team)
        self.halo = Halo(space.wire)
        self._space = space
        self._heeds_marks = heeds_marks
        self._search = SEARCHES[search](space.forest)
        self._skin = Skin(space)
        self._outskirts = Outskirts(space)
        self._reach = space.store.scratch(1)
        self._spheres = Blocks(space.store.position, self._reach)

    @inline
    def find(self, time: float, look_back: float = 0.0) -> PairLists:
        space = self._space
        self.find_near(time, look_back)
        if look_back:
            space.team.run(
                space.store.count,
                _keep_those_that_met,
                space.store.bodies,
                space.box.lattice(time),
                look_back,
                self.pairs,
            )
        return self.pairs

    @inline
    def find_near(self, time: float, look_back: float, skin: float = 0.0, skin_factor: float = 1.0) -> PairLists:
        """Find at least the pairs that met, had each radius been `skin_factor` times as large and `skin` more."""
        self.find_farther(time, look_back, skin, skin_factor, self._nothing_more)
        return self.pairs

    @kernel
    def find_farther(self, time: float, look_back: float, skin: float, skin_factor: float, more: Block) -> None:
        """Do as `find_near` does, with each row reaching `more`. Unless that is empty, the trees must be there."""
        self._space.trees(time)
        path = _Path(self._space.carrier(time, look_back), look_back, skin, skin_factor, False)
        self._search_along(time, path, more, _NO_BALLOT)
        self.halo.update(self._space.store.everything)

    @inline
    def find_passes(self, time: float, look_back: float, skin_factor: float) -> None:
        """Find the pairs that are near now, or that have passed through each other. The caller updates the ghosts."""
        self.try_passes(time, look_back, skin_factor, _NO_BALLOT)

    @kernel
    def try_passes(self, time: float, look_back: float, skin_factor: float, veto: int) -> bool:
        """Do as `find_passes` does and return True, unless any rank's `veto` is 1. That shares the skin's vote."""
        self._space.trees(time)
        path = _Path(self._space.carrier(time, look_back), look_back, 0.0, skin_factor, True)
        return self._search_along(time, path, self._nothing_more, veto)

    @inline
    def put_in_row_order(self) -> None:
        """Have the pairs of own rows in the order of a and then of b."""
        if not self._search.is_in_row_order:
            self._sort()

    def deepest_pair(self, time: float) -> tuple[float, tuple[int, int]]:
        """Return this rank's deepest overlap now, over the smaller radius, and the ids of that pair."""
        found = self.find(time)
        return _deepest_pair(self._space.store.bodies, self._space.box.lattice(time), found.lists.array, found.counts)

    def deepest_overlap(self, time: float) -> float:
        """Return the deepest overlap now on any rank, over the smaller radius."""
        return self._space.wire.largest(self.deepest_pair(time)[0])

    @kernel
    def _search_along(self, time: float, path: _Path, more: Block, veto: int) -> bool:
        space, store, outskirts = self._space, self._space.store, self._outskirts
        lattice = space.box.lattice(time)
        self._find_reaches(path, more)
        is_laid = self._skin.is_laid_for(time)
        is_broken = is_laid and self._skin.is_broken(time, self._reach.values[0], lattice)
        votes = space.wire.total(is_broken + max(veto, 0) * _VETO) if is_laid or veto != _NO_BALLOT else 0
        if votes >= _VETO:
            return False
        if votes:
            self._skin.thicken()
        if is_laid and not votes:
            outskirts.halo.update(self._spheres)
        elif self._skin.lay(time, self._reach.values[0], lattice):
            self._prepare(self._skin.spheres, lattice)
            outskirts.halo.update(self._spheres)
        else:
            self._prepare(self._spheres, lattice)
        self.pairs.counts[:] = 0
        spheres = Spheres(store.bodies.position, self._reach.values[0], store.count, outskirts.halo.end(), lattice)
        self._search.find(spheres, self.pairs)
        if len(store.marks.passes) and self._heeds_marks:
            _drop_collisionless(spheres.reach, self.pairs.lists.array, self.pairs.counts)
        self.shared = outskirts.narrow_to(self.pairs, self.halo)
        return True

    @inline
    def _find_reaches(self, path: _Path, more: Block) -> None:
        store, reach = self._space.store, self._reach.values[0]
        broken = self._space.team.run(store.count, _path_reaches, store.bodies, store.count, path, reach)
        if broken >= 0:
            self._space.boundary.refuse(broken)
        for row in range(unsigned(store.count if len(more.values) else 0)):
            reach[row] += more.values[0, row] * (1.0 + path.flow.steepness() * path.dt)
        for row, passes in enumerate(store.marks.passes[: store.count * self._heeds_marks]):
            if passes:
                reach[row] = _NO_REACH

    @kernel
    def _prepare(self, spheres: Blocks, lattice: Lattice) -> None:
        """Make the lists that last while no pair touches but those of these spheres."""
        space, outskirts = self._space, self._outskirts
        position, reach = spheres.members[0], spheres.members[1]
        if self._search.needs_bounds or space.wire.ranks > 1:
            space.forest.bound(position.values, reach.values[0], lattice)
        outskirts.choose(position, reach, lattice)
        outskirts.halo.update(spheres)
        self._search.prepare(
            Spheres(position.values, reach.values[0], space.store.count, outskirts.halo.end(), lattice)
        )
        self.listings += 1

    @kernel
    def _sort(self) -> None:
        pairs = self.adjacency.half_list(self.pairs, AsFound(0), self.halo.end())
        first = self.pairs.lists.fit(len(pairs))[0]
        for k, pair in enumerate(pairs):
            first[k] = pair
        self.pairs.counts[:] = 0
        self.pairs.counts[0] = len(pairs)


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
    worker: int, workers: int, bodies: Bodies, lattice: Lattice, dt: float, found: PairLists
) -> None:
    counts = found.counts
    for index in range(worker, len(counts), workers):
        pairs = found.lists.array[index]
        kept = 0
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
