"""A sphere that moves farther than its diameter in a step may meet several others. It must meet the first one first.

So fast impacts are played out in rounds. Each round searches along the paths as they now are, and takes the pairs whose
impact is the earliest of both their spheres. Those two then remember how long ago their paths began, as a bent path
that is followed back any farther is a fiction. Slow impacts are left to the contact model's usual pass.

If many spheres are fast, each would have too many others within its reach. The step is then searched in slices.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.domain.flow import Carrier, random_velocity
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Compiled, Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.simd import LANES, first_lanes, load, sqrt, store
from ringsim_mpi.kernels.triples import add_scaled, column, difference, dot, load_triple, put_column
from ringsim_mpi.neighbours.geometry import relative_motion, time_since_contact
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import TRANSIENT, Bodies
from ringsim_mpi.tree.space import Space

_AGE = f"{TRANSIENT}age_of_path"
_DEEP, _GRAZING = 0.25, 1e-3
"""An impact is fast if it would have gone the first share of the summed radii deep by the step's end. One that is
over by then counts too, if it would have gone the second."""
_MOST_ROUNDS, _MOST_SLICES = 1000, 2**12
_SLICES_A_CROSSING, _MOST_SLICES_FOR_BOX = 8, 256
_PAIRS_A_PARTICLE, _PAIRS_FOR_FREE = 40, 512**2
_ROWS_APART = 8
"""The distance between rows that lie this far apart in a tree tells how crowded their place is."""


class _Slice(NamedTuple):
    lattice: Lattice
    length: float
    rest: float
    """So much of the step comes after the slice."""


class Flights(Compiled):
    """All ranks must make the same calls. The searches also list the pairs that are near by the `skin_factor`."""

    has_listed: bool
    """If true, the last `play` has left the neighbour list with the pairs that are near at the step's end."""
    _space: Space
    _neighbours: NeighbourList
    _skin_factor: float
    _ways: Block
    _ages: Block = Block()
    _earliest: Buffer = Buffer(np.float64)

    def __init__(self, space: Space, neighbours: NeighbourList, skin_factor: float = 1.0) -> None:
        self._space = space
        self._neighbours = neighbours
        self._skin_factor = skin_factor
        self._ways = space.store.scratch(1)

    @kernel
    def has_fast_ones(self, time: float, dt: float) -> bool:
        """Tell whether any sphere on this rank is fast."""
        store = self._space.store
        return _measure_ways(store.bodies, store.count, self._space.carrier(time, dt), dt, self._ways.values[0])[1]

    @kernel
    def play(self, model: ContactModel, step: int, time: float, dt: float) -> float:
        """Resolve the step's fast impacts, if there are any, and return how far back the rest must be sought."""
        space, store = self._space, self._space.store
        self.has_listed = False
        found = stack_array(np.int64, 2)
        found[0], found[1] = _measure_ways(store.bodies, store.count, space.carrier(time, dt), dt, self._ways.values[0])
        space.wire.add_up(found)
        has_spheres, has_fast_ones = found[0], found[1]
        if has_spheres and has_fast_ones:
            self._play_slices(model, step, time, dt)
        return dt if has_spheres and not has_fast_ones else 0.0

    @kernel
    def _play_slices(self, model: ContactModel, step: int, time: float, dt: float) -> None:
        if not len(self._ages.values):
            self._add_ages()
        slices = self._count_slices(time, dt)
        self._shift(-dt * (slices - 1) / slices)
        for later in range(slices - 1, -1, -1):
            rest = dt * later / slices
            part = _Slice(self._space.box.lattice(time - rest), dt / slices, rest)
            self.has_listed = self._play_slice(model, step, time - rest, part)
            self._shift(dt / slices if later else 0.0)

    def _add_ages(self) -> None:
        self._ages = self._space.store.block(_AGE)

    @inline
    def _shift(self, duration: float) -> None:
        bodies = self._space.store.bodies
        for row in range(self._space.store.count if duration else 0):
            put_column(
                bodies.position, row, add_scaled(column(bodies.position, row), column(bodies.velocity, row), duration)
            )

    @inline
    def _play_slice(self, model: ContactModel, step: int, time: float, part: _Slice) -> bool:
        """Play rounds until a search finds no more impacts, and tell whether one did."""
        store, neighbours, found = self._space.store, self._neighbours, self._neighbours.pairs
        ages = self._ages
        ages.values[0][: store.count] = part.length
        for _ in range(_MOST_ROUNDS):
            neighbours.find_passes(time, part.length, self._skin_factor)
            neighbours.halo.update(store.everything)
            earliest = self._earliest.shaped(neighbours.halo.end(), 2)
            arguments = found.lists.array, found.counts, store.bodies, earliest, earliest.view(np.int64), ages.values[0]
            if not self._space.wire.total(_note_earliest(part, *arguments)):
                return True
            neighbours.halo.update_table(earliest)
            _keep_earliest(*arguments)
            model.resolve_found(step, time, part.length)
        return False

    @inline
    def _count_slices(self, time: float, dt: float) -> int:
        """Return enough slices to keep the pairs in proportion to the particles, and each path short beside the box."""
        space, bodies = self._space, self._space.store.bodies
        lattice, flow = space.box.lattice(time), space.box.flow(time)
        crossings = 0.0
        for row in range(space.store.count * space.box.repeats):
            x, y, z = random_velocity(flow, column(bodies.position, row), column(bodies.velocity, row))
            crossings = max(
                crossings, abs(x) * lattice.inverse_x, abs(y) * lattice.inverse_y, abs(z) * lattice.inverse_z
            )
        fewest = min(_SLICES_A_CROSSING * dt * space.wire.largest(crossings), _MOST_SLICES_FOR_BOX)
        slices = 1
        while slices < fewest:
            slices *= 2
        while slices < _MOST_SLICES:
            pairs = _count_within_reach(
                bodies.position, space.forest.layout.first_row, self._ways.values[0], 1 / slices, space.total
            )
            if space.wire.total(pairs) <= _PAIRS_A_PARTICLE * space.total + _PAIRS_FOR_FREE:
                break
            slices *= 2
        return slices


@inline
def _measure_ways(bodies: Bodies, count: int, flow: Carrier, dt: float, ways: Floats) -> tuple[bool, bool]:
    """Find how far each row has moved through the flow. Return whether any has a radius, and any went over two."""
    spheres = fast = 0
    for start in range(0, count, LANES):
        random = random_velocity(flow, load_triple(bodies.position, start), load_triple(bodies.velocity, start))
        way = sqrt(dot(random, random)) * dt
        radius = load(bodies.radius, start)
        store(ways, start, way)
        spheres |= first_lanes(count - start) & (radius > 0.0)
        fast |= first_lanes(count - start) & (way > 2.0 * radius)
    return spheres != 0, fast != 0


@kernel
def _count_within_reach(position: Floats, first_rows: Ints, ways: Floats, share: float, most: int) -> int:
    """Estimate how many pairs a search along this share of the ways would find."""
    pairs = 0
    for box in range(len(first_rows) - 1):
        for row in range(first_rows[box], first_rows[box + 1] - _ROWS_APART):
            apart = difference(column(position, row + _ROWS_APART), column(position, row))
            within = _ROWS_APART * (2.0 * share * ways[row]) ** 3 / (dot(apart, apart) ** 1.5 + 1e-300)
            pairs += int(within) if within < most else most
    return pairs


@inline
def _age_of_impact(part: _Slice, bodies: Bodies, ages: Floats, a: int, b: int) -> float:
    """Return how long ago a pair had a fast impact on its present paths, or -1 if it had none."""
    apart, velocity = relative_motion(bodies, part.lattice, a, b)
    touching = bodies.radius[a] + bodies.radius[b]
    ago = time_since_contact(apart, velocity, touching, min(ages[a], ages[b]))
    if ago < 0.0:
        return -1.0
    at_contact, at_end = add_scaled(apart, velocity, -ago), add_scaled(apart, velocity, part.rest)
    depth = -dot(at_contact, velocity) / touching * (ago + part.rest)
    least = _DEEP if dot(at_end, at_end) < touching * touching else _GRAZING
    return ago if depth > least * touching else -1.0


@kernel
def _note_earliest(
    part: _Slice, lists: Records, counts: Ints, bodies: Bodies, earliest: Floats, partners: Ints, ages: Floats
) -> int:
    """Count the impacts, and note each row's earliest: its age, and in `partners`, the same memory, the other's id."""
    earliest[:, 0] = -1.0
    partners[:, 1] = -1
    impacts = 0
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            ago = _age_of_impact(part, bodies, ages, pair.a, pair.b)
            if ago < 0.0:
                continue
            impacts += 1
            for row, other in ((pair.a, pair.b), (pair.b, pair.a)):
                is_first_of_equals = ago == earliest[row, 0] and bodies.id[other] < partners[row, 1]
                if ago > earliest[row, 0] or is_first_of_equals:
                    earliest[row, 0], partners[row, 1] = ago, bodies.id[other]
    return impacts


@kernel
def _keep_earliest(
    lists: Records, counts: Ints, bodies: Bodies, earliest: Floats, partners: Ints, ages: Floats
) -> None:
    """Keep the pairs that come first for both their rows, and start those rows' paths anew."""
    for worker, pairs in enumerate(lists):
        kept = 0
        for pair in pairs[: counts[worker]]:
            a, b = unsigned(pair.a), unsigned(pair.b)
            if partners[a, 1] == bodies.id[b] and partners[b, 1] == bodies.id[a]:
                ages[a] = ages[b] = earliest[a, 0]
                pairs[kept] = pair
                kept += 1
        counts[worker] = kept
