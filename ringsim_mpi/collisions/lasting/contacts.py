"""A step's near pairs are listed with their paths, in an order that is the same on any ranks and threads."""

from typing import Any, NamedTuple

from ringsim_mpi.collisions.order import Sorting, put_in_order
from ringsim_mpi.collisions.rebound import Paths, with_frame
from ringsim_mpi.domain.lattice import to_nearest_image
from ringsim_mpi.kernels import Floats, Ints, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bisection import last_at_most
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.kernels.simd import HALF
from ringsim_mpi.kernels.simd.records import Rows, rows_at
from ringsim_mpi.kernels.triples import Triple, column, difference, take_triple
from ringsim_mpi.neighbours.history import Partners, keeper_first
from ringsim_mpi.parallel.team import share
from ringsim_mpi.particles.store import Bodies

ROWS_A_STRETCH = 512
"""Threads take root boxes in stretches of about this many rows, so that small ones cost no more than their contacts."""


class Constraints(NamedTuple):
    """These are the constraints of all contacts, or of one. Impulses are changes in b's velocity relative to a's."""

    normal: Any
    bias: Any
    """The bias is the least change along the normal that leaves no overlap but the `allowed` one."""
    impulse: Any
    """The impulse is this contact's own part of the change along the normal. Only a bond's can be negative."""
    share_a: Any
    share_b: Any
    distance: Any
    parting: Any
    """The changes add to this speed of parting."""
    allowed: Any
    overlap: Any
    """The changes leave this overlap, over the smaller radius."""


class Impulse(NamedTuple):
    """A contact gives b this impulse and this angular impulse, over the reduced mass, and a their opposites."""

    linear: Triple
    couple: Triple


class ContactList(NamedTuple):
    """Contacts within a root box come first, box by box, then those across a border. Row a keeps a pair's history."""

    pairs: Records
    constraints: Constraints
    starts: Ints
    """Each stretch's contacts start here, and the last entry is where those across a border start."""
    first_row: Ints
    """Each stretch's rows start here, and the last entry is the number of own rows."""


@kernel
def list_inner(
    lists: Records, counts: Ints, first_row_of_box: Ints, bodies: Bodies, partners: Partners, contacts: ContactList
) -> None:
    """List the contacts within root boxes, from a search's lists in row order. Put the other pairs at the end."""
    pairs, _, starts, first_row = contacts
    for stretch in range(len(first_row) - 1):
        first_row[stretch] = first_row_of_box[last_at_most(first_row_of_box, stretch * ROWS_A_STRETCH)]
    first_row[-1] = own = first_row_of_box[-1]
    inner = box = box_end = stretch = 0
    border = len(pairs)
    for worker, count in enumerate(counts):
        for pair in lists[worker, :count]:
            if pair.a >= box_end and pair.b < own:
                while first_row_of_box[box] <= pair.a:
                    box += 1
                while first_row[stretch] <= pair.a:
                    starts[stretch] = inner
                    stretch += 1
                box_end = first_row_of_box[box]
            is_inner = pair.b < box_end
            pairs[unsigned(inner if is_inner else border - 1)] = pair
            inner += is_inner
            border -= not is_inner
    starts[stretch:] = inner
    for pair in pairs[:inner]:
        pair.a, pair.b = keeper_first(bodies, partners, pair.a, pair.b)


@kernel
def list_border(contacts: ContactList, bodies: Bodies, partners: Partners, sorting: Sorting) -> None:
    border = contacts.pairs[contacts.starts[-1] :]
    put_in_order(border, stream(0, 0), bodies.id, sorting)
    for pair, turn in zip(border, sorting.turns):
        pair.a, pair.b = keeper_first(bodies, partners, turn.a, turn.b)


@inline
def share_of_contacts(contacts: ContactList, worker: int, workers: int) -> tuple[int, int]:
    """Return a thread's share of the contacts, in whole vectors but for the very last."""
    first, last = share(-(-len(contacts.pairs) // HALF), worker, workers)
    return first * HALF, min(last * HALF, len(contacts.pairs))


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
    apart, velocity = relative_motions(bodies, paths, a, b)
    return with_frame(paths, apart, velocity, across(paths.pull, a, b))


@inline
def constraint_of(constraints: Constraints, k: int) -> Constraints:
    normal, bias, impulse, share_a, share_b, distance, parting, allowed, overlap = constraints
    sharing = share_a[k], share_b[k]
    return Constraints(
        column(normal, k), bias[k], impulse[k], *sharing, distance[k], parting[k], allowed[k], overlap[k]
    )
