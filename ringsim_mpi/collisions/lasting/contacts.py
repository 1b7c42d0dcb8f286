"""A step's near pairs are listed with their paths, in an order that is the same on any ranks and threads."""

from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.order import BUCKETS_A_PAIR, KEYED_PAIR, put_in_order
from ringsim_mpi.domain.lattice import Lattice, path_to_nearest_image, to_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, method, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.kernels.simd import HALF
from ringsim_mpi.kernels.simd.records import Rows, rows_at
from ringsim_mpi.kernels.triples import Triple, column, difference, take_triple, triple
from ringsim_mpi.neighbours.history import Partners, keeper_first
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.space import Space


class Constraints(NamedTuple):
    """These are the constraints of all contacts, or of one. Impulses are changes in b's velocity relative to a's."""

    normal: Any
    bias: Any
    """The bias is the least change along the normal that leaves no overlap but the `allowed` one."""
    impulse: Any
    """The impulse is this contact's own part of the change along the normal."""
    share_a: Any
    share_b: Any
    distance: Any
    parting: Any
    """The changes add to this speed of parting."""
    allowed: Any
    overlap: Any
    """The changes leave this overlap, over the smaller radius."""


class Paths(NamedTuple):
    """Followed back from the step's end, each row moves on a parabola."""

    lattice: Lattice
    dt: float
    omega: float
    acceleration: Floats
    """The mean accelerations have shape (rows, 3)."""


class ContactList(NamedTuple):
    """Contacts within a root box come first, box by box, then those across a border. Row a keeps a pair's history."""

    pairs: Records
    constraints: Constraints
    starts: Ints
    """Each root box's contacts start here, and the last entry is where those across a border start."""
    first_row: Ints
    """Each root box's rows start here, and the last entry is the number of own rows."""


class _WithinRootBoxes(NamedTuple):
    """This `Ordering` sorts the pairs within a root box by their keepers."""

    bodies: Bodies
    partners: Partners
    box_of_row: Ints

    @method
    def orient(self, a: int, b: int) -> tuple[int, int, bool]:
        keeper, other = keeper_first(self.bodies, self.partners, a, b)
        return keeper, other, b < len(self.box_of_row) and self.box_of_row[a] == self.box_of_row[b]


class Listing:
    def __init__(self, space: Space) -> None:
        self._space, self._constraints = space, Buffer(np.float64, 2 + len(Constraints._fields))
        self._box_of_row = Buffer(np.int32)
        self._sorting = Buffer(np.uint64), Buffer(np.int32), Buffer(KEYED_PAIR)

    def of(self, neighbours: NeighbourList, partners: Partners) -> ContactList:
        store, first_row = self._space.store, self._space.forest.layout.first_row
        box_of_row = self._box_of_row.fit(store.count)[: store.count]
        _note_root_boxes(first_row, box_of_row)
        ordering = _WithinRootBoxes(store.bodies, partners, box_of_row)
        pairs, first = neighbours.adjacency.half_list(neighbours.pairs, ordering, store.count)
        border, lines = pairs[first[-1] :], self._constraints.fit(len(pairs))
        _list_border(
            border, store.bodies, partners, *(part.fit(BUCKETS_A_PAIR * len(border)) for part in self._sorting)
        )
        constraints = Constraints(lines[:3], *lines[3:, : len(pairs)])
        return ContactList(pairs, constraints, first[first_row].astype(np.int64), first_row)


@kernel
def _note_root_boxes(first_row: Ints, box_of_row: Ints) -> None:
    for box in range(len(first_row) - 1):
        for row in range(unsigned(first_row[box]), unsigned(first_row[box + 1])):
            box_of_row[row] = box


@kernel
def _list_border(
    border: Records, bodies: Bodies, partners: Partners, keys: Ints, buckets: Ints, turns: Records
) -> None:
    put_in_order(border, stream(0, 0), bodies.id, keys, buckets, turns)
    for k, pair in enumerate(border):
        pair.a, pair.b = keeper_first(bodies, partners, turns[k].a, turns[k].b)


@inline
def relative_path(bodies: Bodies, paths: Paths, a: int, b: int) -> tuple[Triple, Triple, Triple]:
    """Return the position, velocity and acceleration of b relative to a."""
    apart = difference(column(bodies.position, b), column(bodies.position, a))
    velocity = difference(column(bodies.velocity, b), column(bodies.velocity, a))
    acceleration = difference(triple(paths.acceleration[b]), triple(paths.acceleration[a]))
    return path_to_nearest_image(paths.lattice, apart, velocity, acceleration, 0.0)


@inline
def rows_of(pairs: Records, start: int) -> tuple[Rows, Rows]:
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
def constraint_of(constraints: Constraints, k: int) -> Constraints:
    normal, bias, impulse, share_a, share_b, distance, parting, allowed, overlap = constraints
    sharing = share_a[k], share_b[k]
    return Constraints(
        column(normal, k), bias[k], impulse[k], *sharing, distance[k], parting[k], allowed[k], overlap[k]
    )


@inline
def mark(flags: Ints, start: int, last: int, bits: int) -> None:
    if start + HALF <= last:  # With a fixed length, the loop is a single store.
        for lane in range(HALF):
            flags[unsigned(start + lane)] = bits >> lane & 1
    else:
        for lane in range(last - start):
            flags[start + lane] = bits >> lane & 1


@inline
def with_coriolis(change: Triple, ago: float, omega: float) -> Triple:
    """Return what a change in velocity has become after a short while in the rotating frame."""
    return change[0] + 2.0 * omega * ago * change[1], change[1] - 2.0 * omega * ago * change[0], change[2]
