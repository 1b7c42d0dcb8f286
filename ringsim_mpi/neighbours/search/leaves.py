"""Two leaves whose boxes meet have all their spheres tested against each other (after Páll & Hess 2013).

That test is in single precision and errs on the safe side. The few pairs that pass it then take the exact one.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, in_nearest_image, upright
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel, unsigned
from ringsim_mpi.kernels.bits import append_set_bits, lowest_bit
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import HALF, first_lanes, fma, like, load, store, store_where, where
from ringsim_mpi.kernels.simd.records import gather, rows_at, take
from ringsim_mpi.kernels.triples import (
    Triple,
    add,
    add_scaled,
    column,
    difference,
    dot,
    load_triple,
    scaled,
    store_triple,
    take_triple,
    where_triple,
)
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres, note_pair, overlapping
from ringsim_mpi.parallel.team import Team, meet, share, shared_range
from ringsim_mpi.tree.bounds import bound_spheres
from ringsim_mpi.tree.cells import LEAF_SIZE, middle_and_half

_ROUNDING = 2e-6
"""This bounds the relative error of the test in single precision."""
_MASKS_A_WORD = 64 // LEAF_SIZE


class LeafList(NamedTuple):
    """Each bunch of own leaves has a span of the leaves near it, and then so has each leaf of ghosts.

    A bunch's span starts with its own leaves, and goes on with those in later rows.
    """

    bunches: Ints
    ghost_leaves: Records
    spans: Ints
    leaves: Ints


class _Scratch(NamedTuple):
    """This has room for one leaf's work on each thread, but for `local`, which has a column for each row."""

    local: Floats
    """These are each sphere's centre and reach, from the middle of its leaf and over that leaf's longest half-side."""
    offsets: Floats
    """A near leaf's middle is this far off. The x is NaN if the two may meet in more than one image."""
    met: Ints
    masks: Ints
    """Each row of the leaf has a mask of the spheres that it may touch, for each leaf that is met."""
    words: Ints
    """This is the memory of the masks again, four at a time."""
    hits: Ints
    """The words that are not zero stand here, each with its row and the place of its first leaf."""


class LeafPairs:
    def __init__(self, team: Team) -> None:
        self._team, self._local, self._offsets = team, Buffer(np.float32, 4), Buffer(np.float64, team.size, 3)
        self._met, self._words = Buffer(np.uint32, team.size), Buffer(np.int64, team.size)
        self._hits = Buffer(np.int64, team.size, 3)

    def take(self, listed: LeafList) -> None:
        """Work with this list from now on."""
        longest = int((listed.spans[:, 1] - listed.spans[:, 0]).max(initial=0))
        words = self._words.fit(LEAF_SIZE * (longest // _MASKS_A_WORD + 1))
        self._listed = listed._replace(leaves=listed.leaves.reshape(-1))
        self._room = (
            self._offsets.fit(longest),
            self._met.fit(longest),
            words.view(np.uint16),
            words,
            self._hits.fit(words.shape[1]),
        )

    def find(self, cells: Records, spheres: Spheres, pairs: PairLists) -> None:
        """List the pairs of own rows in the order of a and then of b. Those with a ghost end each thread's list."""
        scratch = _Scratch(self._local.fit(spheres.rows), *self._room)
        pairs.fill(_search, self._listed, cells, spheres, scratch, items=spheres.own)


@kernel
def _search(
    worker: int,
    workers: int,
    gate: Ints,
    listed: LeafList,
    cells: Records,
    spheres: Spheres,
    scratch: _Scratch,
    all_pairs: Records,
) -> int:
    (bunches, ghost_leaves, spans, leaves), pairs, count = listed, all_pairs[worker], 0
    own, ghosts = (
        _share_of_bunches(bunches, cells, spheres.own, worker, workers),
        shared_range(len(ghost_leaves), worker, workers),
    )
    for is_framed in (False, True):
        if is_framed and not meet(gate, worker, workers):
            return 0
        for turn in range(len(own) + len(ghosts)):
            is_own, before = turn < len(own), count
            task = own.start + turn if is_own else len(bunches) + ghosts.start + turn - len(own)
            near = leaves[spans[task, 0] : spans[task, 1]]
            for k in range(-(-cells[bunches[task]].count // LEAF_SIZE) if is_own else 1):
                leaf = cells[near[k]] if is_own else ghost_leaves[task - len(bunches)]
                if is_framed:
                    count = _search_from(leaf, near[k:], cells, spheres, scratch, worker, pairs, count)
                else:
                    _frame(leaf, spheres, scratch.local)
            if count < len(pairs):
                count = _keep_overlapping(spheres, pairs, before, count)
    return count


@inline
def _share_of_bunches(bunches: Ints, cells: Records, rows: int, worker: int, workers: int) -> range:
    (low, high), first, last = share(rows, worker, workers), 0, 0
    for bunch in bunches:
        first, last = first + (cells[bunch].start < low), last + (cells[bunch].start < high)
    return range(first, last)


@inline
def _frame(leaf: Record, spheres: Spheres, local: Floats) -> None:
    """Fit a leaf's box around its spheres, each in the image that is nearest to the first, and fill in `local`."""
    first, rows = column(spheres.position, leaf.start), first_lanes(leaf.count)
    apart = where_triple(rows, difference(load_triple(spheres.position, leaf.start), first), (0.0, 0.0, 0.0))
    centres, reach = add(in_nearest_image(spheres.lattice, apart), first), load(spheres.reach, leaf.start)
    padding = bound_spheres(leaf, centres, reach, spheres.lattice)
    middle, half = middle_and_half(leaf)
    x, y, z = scaled(difference(centres, middle), 1.0 / max(half))
    for line, lanes in enumerate((x, y, z, (reach + padding) * (1.0 / max(half)))):
        store_where(rows, local[line], leaf.start, like(local, lanes))


@inline
def _search_from(
    leaf: Record,
    near: Ints,
    cells: Records,
    spheres: Spheres,
    scratch: _Scratch,
    worker: int,
    pairs: Records,
    count: int,
) -> int:
    offsets, met, masks = scratch.offsets[worker], scratch.met[worker], scratch.masks[worker]
    found = _list_met(leaf, near, cells, spheres.lattice, offsets, met)
    width, words, hits = -(-found // _MASKS_A_WORD), scratch.words[worker], scratch.hits[worker]
    if not found:
        return count
    stride, terms, unit = (
        unsigned(width * _MASKS_A_WORD),
        stack_matrix(np.float32, 5, LEAF_SIZE),
        max(middle_and_half(leaf)[1]),
    )
    _lay_out_terms(scratch.local, leaf.start, terms)
    for row in range(leaf.count):
        words[unsigned((row + 1) * width - 1)] = 0
    for k in range(found):
        other, offset = cells[unsigned(near[unsigned(met[k])])], column(offsets, unsigned(met[k]))
        met[k] = other.start
        if math.isnan(offset[0]):
            _test_exactly(leaf, other, spheres, masks[k:], stride)
        else:
            _test_roughly(leaf, terms, other, scaled(offset, 1.0 / unit), unit, scratch.local, masks[k:], stride)
    if met[0] == leaf.start:
        for row in range(leaf.count):
            masks[unsigned(row) * stride] &= -2 << row
    return _note_hits(hits, _list_hits(leaf, words, width, hits), met, pairs, count)


@inline
def _list_met(leaf: Record, near: Ints, cells: Records, lattice: Lattice, offsets: Floats, met: Ints) -> int:
    """List the places of the near leaves whose boxes meet this one's."""
    (own_middle, own_half), found = middle_and_half(leaf), 0
    for start in range(0, len(near), HALF):
        rows = rows_at(near, start, len(near))
        low, high = gather(cells, rows, "low")[0], gather(cells, rows, "high")[0]
        apart = in_nearest_image(lattice, difference(scaled(add(low, high), 0.5), own_middle))
        (x, y, z), half = upright(lattice, apart, add_scaled(own_half, difference(high, low), 0.5))
        is_wide_in_x = (abs(x) + half[0]) * lattice.inverse_x >= 1.0
        is_wide = ((abs(y) + half[1]) * lattice.inverse_y >= 1.0) | ((abs(z) + half[2]) * lattice.inverse_z >= 1.0)
        meets = (abs(x) <= half[0]) & (is_wide_in_x | (abs(y) <= half[1])) & (abs(z) <= half[2])
        store_triple(offsets, start, (where(is_wide | is_wide_in_x, math.nan, apart[0]), apart[1], apart[2]))
        found = append_set_bits(met, found, start, meets & first_lanes(len(near) - start))
    return found


@inline
def _lay_out_terms(local: Floats, start: int, terms: Floats) -> None:
    """Expand |b − a|² < (r_b + r_a)², so that a row's part is four factors and a bound."""
    centres, reach = load_triple(local, start), load(local[3], start)
    store_triple(terms, 0, scaled(centres, -2.0))
    store(terms[3], 0, reach * -2.0)
    store(terms[4], 0, reach * reach - dot(centres, centres) + 4.0 * _ROUNDING)


@inline
def _test_roughly(
    leaf: Record, terms: Floats, other: Record, offset: Triple, unit: float, local: Floats, masks: Ints, stride: int
) -> None:
    ratio, present = max(middle_and_half(other)[1]) / unit, first_lanes(other.count)
    x, y, z = centres = add_scaled(offset, load_triple(local, other.start), ratio)
    slack = _ROUNDING * (1.0 + ratio + abs(offset[0]) + abs(offset[1]) + abs(offset[2]))
    reach = fma(load(local[3], other.start), ratio, slack)
    power = dot(centres, centres) * (1.0 - _ROUNDING) - reach * reach * (1.0 + _ROUNDING)
    present_and_in_range = present if ratio < 1e9 else 0
    for row in range(unsigned(leaf.count)):
        left = fma(reach, terms[3, row], fma(z, terms[2, row], fma(y, terms[1, row], fma(x, terms[0, row], power))))
        masks[row * stride] = present ^ ((left >= terms[4, row]) & present_and_in_range)


@inline
def _test_exactly(leaf: Record, other: Record, spheres: Spheres, masks: Ints, stride: int) -> None:
    centres, reaches = load_triple(spheres.position, other.start), load(spheres.reach, other.start)
    for lane in range(unsigned(leaf.count)):
        row = unsigned(leaf.start) + lane
        bits = overlapping(spheres.lattice, column(spheres.position, row), spheres.reach[row], centres, reaches)
        masks[lane * stride] = bits & first_lanes(other.count)


@inline
def _list_hits(leaf: Record, words: Ints, width: int, hits: Ints) -> int:
    held, row, place = 0, np.int64(leaf.start), 0
    for word in words[: leaf.count * width]:
        hits[0, unsigned(held)], hits[1, unsigned(held)], hits[2, unsigned(held)] = word, row, place
        held, is_last = held + (word != 0), place == (width - 1) * _MASKS_A_WORD
        row, place = row + is_last, 0 if is_last else place + _MASKS_A_WORD
    return held


@inline
def _note_hits(hits: Ints, held: int, starts: Ints, pairs: Records, count: int) -> int:
    """Turn all hits into pairs in one loop, as the CPU could not predict the end of a loop over each hit's few bits."""
    k = 0
    while k < held:
        word, row, place = column(hits, unsigned(k))
        bit = unsigned(lowest_bit(word))
        other = starts[unsigned(place) + bit // unsigned(LEAF_SIZE)] + bit % unsigned(LEAF_SIZE)
        count = note_pair(row, other, pairs, count)
        hits[0, unsigned(k)] = word & (word - 1)
        k += word & (word - 1) == 0
    return count


@inline
def _keep_overlapping(spheres: Spheres, pairs: Records, first: int, last: int) -> int:
    kept = first
    for start in range(first, last, HALF):
        a, b = rows_at(pairs.a, start, last), rows_at(pairs.b, start, last)
        one, other = (take_triple(spheres.position, a), take(spheres.reach, a)), take_triple(spheres.position, b)
        bits = overlapping(spheres.lattice, one[0], one[1], other, take(spheres.reach, b))
        if kept == start and bits == first_lanes(HALF):
            kept = min(start + HALF, last)
            continue
        for lane in range(min(last - start, HALF)):
            pairs[kept] = pairs[start + lane]
            kept += bits >> lane & 1
    return kept
