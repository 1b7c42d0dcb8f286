"""A step's near pairs, in an order that is the same on any ranks and threads, and the paths that brought them there."""

from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.order import BUCKETS_A_PAIR, TURN, put_in_order
from ringsim_mpi.collisions.search.spheres import PAIR, PairLists
from ringsim_mpi.domain.lattice import Lattice, path_to_nearest_image, to_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.hashing import mix, stream
from ringsim_mpi.kernels.simd import HALF
from ringsim_mpi.kernels.simd.records import Rows, rows_at
from ringsim_mpi.kernels.triples import Triple, column, difference, take_triple, triple
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space


class Bonds(NamedTuple):
    """Of all contacts, or of one. Impulses are changes in the velocity of b as a sees it."""

    normal: Any
    need: Any
    """The least change along the normal that leaves no overlap but the `forgiven` one."""
    push: Any
    """This contact's own part of that change."""
    share_a: Any
    share_b: Any
    distance: Any
    parting: Any
    """The speed that the changes add to."""
    forgiven: Any
    overlap: Any
    """What the changes leave, over the smaller radius."""


class Paths(NamedTuple):
    """Followed back from the step's end, each row moves on a parabola."""

    lattice: Lattice
    dt: float
    omega: float
    acceleration: Floats
    """Shape (rows, 3)."""


class Contacts(NamedTuple):
    """First those within a root box, box by box, and then those across a border. Row a keeps a pair's memory."""

    pairs: Records
    bonds: Bonds
    starts: Ints
    """Of each root box's; the last is that of the border's."""
    first_row: Ints
    """Of each root box; the last is the number of own rows."""


class Listing:
    def __init__(self, space: Space) -> None:
        self._space = space
        self._pairs, self._border = Buffer(PAIR), Buffer(PAIR)
        self._bonds = Buffer(np.float64, 2 + len(Bonds._fields))
        self._box_of, self._ends = Buffer(np.int32), Buffer(np.uint32)
        self._sorting = Buffer(np.uint64), Buffer(np.int32), Buffer(TURN)

    def of(self, found: PairLists) -> Contacts:
        store, first_row, count = self._space.store, self._space.forest.layout.first_row, int(found.counts.sum())
        pairs, lines = self._pairs.fit(count)[:count], self._bonds.fit(count)
        bonds = Bonds(lines[:3], *lines[3:, :count])
        contacts, border = Contacts(pairs, bonds, np.empty_like(first_row), first_row), self._border.fit(count)
        scratch = self._box_of.fit(store.count), self._ends.fit(store.count + 2), border
        crossing = _list_by_keeper(found.pairs, found.counts, store.bodies, contacts, *scratch)
        sorting = (buffer.fit(BUCKETS_A_PAIR * crossing) for buffer in self._sorting)
        _list_border(border[:crossing], store.bodies, contacts, *sorting)
        return contacts


@inline
def keeper_first(bodies: Bodies, a: int, b: int) -> tuple[int, int]:
    """The smaller, which few can touch; of equals, either as often."""
    if bodies.radius[a] != bodies.radius[b]:
        is_a = bodies.radius[a] < bodies.radius[b]
    else:
        is_a = (bodies.id[a] < bodies.id[b]) == (mix(stream(0, 0), bodies.id[a] + bodies.id[b]) >> np.uint64(63) == 0)
    return (a, b) if is_a else (b, a)


@kernel
def _list_by_keeper(
    all_pairs: Records, counts: Ints, bodies: Bodies, contacts: Contacts, box_of: Ints, ends: Ints, border: Records
) -> int:
    """Sort the pairs within root boxes by their rows, set the others aside, and return how many those are."""
    first_row, pairs, crossing = contacts.first_row, contacts.pairs, 0
    own = first_row[-1]
    for box in range(len(first_row) - 1):
        for row in range(unsigned(first_row[box]), unsigned(first_row[box + 1])):
            box_of[row] = box
    for row in range(unsigned(own + 2)):
        ends[row] = 0
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            if pair.b < own and box_of[pair.a] == box_of[pair.b]:
                pair.a, pair.b = keeper_first(bodies, pair.a, pair.b)
                ends[unsigned(pair.a + 2)] += 1
            else:
                border[crossing], crossing = pair, crossing + 1
    for row in range(unsigned(2), unsigned(own + 2)):
        ends[row] += ends[unsigned(row - 1)]
    for worker, count in enumerate(counts):
        for pair in all_pairs[worker, :count]:
            if pair.b < own and box_of[pair.a] == box_of[pair.b]:
                pairs[ends[unsigned(pair.a + 1)]] = pair
                ends[unsigned(pair.a + 1)] += 1
    for k in range(1, len(pairs) - crossing):
        while k and (pairs[k].a == pairs[k - 1].a) & (pairs[k].b < pairs[k - 1].b):
            pairs[k].b, pairs[k - 1].b, k = pairs[k - 1].b, pairs[k].b, k - 1
    for box, row in enumerate(first_row):
        contacts.starts[box] = ends[row]
    return crossing


@kernel
def _list_border(
    border: Records, bodies: Bodies, contacts: Contacts, keys: Ints, buckets: Ints, turns: Records
) -> None:
    put_in_order(border, stream(0, 0), bodies.id, keys, buckets, turns)
    for k, pair in enumerate(contacts.pairs[contacts.starts[-1] :]):
        pair.a, pair.b = keeper_first(bodies, turns[k].a, turns[k].b)


@inline
def relative_path(bodies: Bodies, paths: Paths, a: int, b: int) -> tuple[Triple, Triple, Triple]:
    """The position, velocity and acceleration of b as a sees them."""
    apart = difference(column(bodies.position, b), column(bodies.position, a))
    velocity = difference(column(bodies.velocity, b), column(bodies.velocity, a))
    acceleration = difference(triple(paths.acceleration[b]), triple(paths.acceleration[a]))
    return path_to_nearest_image(paths.lattice, apart, velocity, acceleration, 0.0)


@inline
def rows_of(pairs: Records, start: int) -> tuple[Rows, Rows]:
    """Of a vector of pairs."""
    return rows_at(pairs.a, start, len(pairs)), rows_at(pairs.b, start, len(pairs))


@inline
def across(vectors: Floats, a: Rows, b: Rows) -> Triple:
    return difference(take_triple(vectors, b), take_triple(vectors, a))


@inline
def relative_motions(bodies: Bodies, paths: Paths, a: Rows, b: Rows) -> tuple[Triple, Triple]:
    return to_nearest_image(paths.lattice, across(bodies.position, a, b), across(bodies.velocity, a, b))


@inline
def relative_paths(bodies: Bodies, paths: Paths, a: Rows, b: Rows) -> tuple[Triple, Triple, Triple]:
    apart, velocity = across(bodies.position, a, b), across(bodies.velocity, a, b)
    return path_to_nearest_image(paths.lattice, apart, velocity, across(paths.acceleration.T, a, b), 0.0)


@inline
def bond_of(bonds: Bonds, k: int) -> Bonds:
    normal, need, push, share_a, share_b, distance, parting, forgiven, overlap = bonds
    sharing = share_a[k], share_b[k]
    return Bonds(column(normal, k), need[k], push[k], *sharing, distance[k], parting[k], forgiven[k], overlap[k])


@inline
def mark(flags: Ints, start: int, last: int, bits: int) -> None:
    """Set the flags of a vector of pairs."""
    if start + HALF <= last:  # With a fixed length, the loop is a single store.
        for lane in range(HALF):
            flags[unsigned(start + lane)] = bits >> lane & 1
    else:
        for lane in range(last - start):
            flags[start + lane] = bits >> lane & 1


@inline
def with_coriolis(change: Triple, ago: float, omega: float) -> Triple:
    """What a change in velocity has become after a short while in the rotating frame."""
    return change[0] + 2.0 * omega * ago * change[1], change[1] - 2.0 * omega * ago * change[0], change[2]
