"""An essential tree holds the cells and particles of this rank that another rank's walk could reach.

A cell is sent opened if any image of it is within its opening distance of one of the other rank's branches.
Ranks that open none of this rank's branches get nothing, beyond the branches that all ranks share.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.migration import start_cursors
from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Compiled, Floats, Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of, item_bytes, stack_array
from ringsim_mpi.kernels.triples import add, column, put_column, triple
from ringsim_mpi.parallel.wire import Wire
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies, ParticleStore
from ringsim_mpi.tree.cells import CELL, ELSEWHERE, LEAF, centre_of_mass, corners, gap2
from ringsim_mpi.tree.top import Top

_REQUEST = np.dtype([("rank", "i8"), ("own_branch", "i8"), ("target", "i8"), ("image", "i8")])
"""A request names an image of one of this rank's branches that a branch of another rank opens."""
SOURCE = np.dtype([("position", "f8", 3), ("mass", "f8")])


class Reach(NamedTuple):
    shifts: Floats
    """A walk sees the images that lie so far away."""
    least2: float
    """It opens any cell within the square root of this."""


class EssentialTrees(Compiled):
    _wire: Wire
    _store: ParticleStore
    _requests: Buffer = Buffer(_REQUEST)
    _by_rank: Buffer = Buffer(_REQUEST)
    _cells: Buffer = Buffer(CELL)
    _sources: Buffer = Buffer(SOURCE)
    _arrivals: Buffer = Buffer(SOURCE)
    _counts: Buffer = Buffer(np.int64)

    def __init__(self, store: ParticleStore, wire: Wire) -> None:
        self._store = store
        self._wire = wire

    @kernel
    def swap(self, top: Top, cells: Buffer, own_cells: int, at: Block, reach: Reach) -> None:
        """Exchange essential trees. Those received go after the own cells and rows, and hang on their branches."""
        wire, store = self._wire, self._store
        counts = self._counts.shaped(6, wire.ranks)
        sent, received = counts[:2], counts[2:4]
        self._export(top, cells.array, store.sources(at), reach, sent)
        _swap_both_counts(wire, sent, received, self._counts.array[4 * wire.ranks :])
        new_cells = cells.fit(own_cells + start_cursors(received[0], counts[4]))[own_cells:]
        new_sources = self._arrivals.shaped(start_cursors(received[1], counts[4]))
        wire.exchange(bytes_of(self._cells.array), sent[0], bytes_of(new_cells), received[0], item_bytes(new_cells))
        wire.exchange(
            bytes_of(self._sources.array), sent[1], bytes_of(new_sources), received[1], item_bytes(new_sources)
        )
        store.reserve(store.count + len(new_sources))
        _graft(top, new_sources, received, cells.array, own_cells, store.sources(at), store.count)

    @inline
    def _export(self, top: Top, cells: Records, bodies: Bodies, reach: Reach, counts: Ints) -> None:
        count = _list_requests(top, cells, reach, self._requests.array)
        if count >= len(self._requests.array):
            _list_requests(top, cells, reach, self._requests.fit(count))
        requests = self._by_rank.shaped(count)
        _sort_by_rank(self._requests.array[:count], counts[0], requests)
        counts[:] = 0
        while not _write_messages(top, cells, bodies, reach, requests, self._cells.array, self._sources.array, counts):
            self._sources.fit(4 * len(self._cells.fit(2 * len(self._cells.array))))


@inline
def _swap_both_counts(wire: Wire, sent: Ints, received: Ints, room: Ints) -> None:
    """Tell each rank its two counts in one word."""
    told, heard = room[: wire.ranks], room[wire.ranks : 2 * wire.ranks]
    for rank in range(wire.ranks):
        told[rank] = sent[0, rank] << 32 | sent[1, rank]
    wire.swap_counts(bytes_of(told), bytes_of(heard))
    for rank, both in enumerate(heard):
        received[0, rank], received[1, rank] = both >> 32, both & 0xFFFFFFFF


@inline
def _sort_by_rank(requests: Records, cursors: Ints, by_rank: Records) -> None:
    cursors[:] = 0
    for request in requests:
        cursors[request.rank] += 1
    start_cursors(cursors, cursors)
    for request in requests:
        by_rank[cursors[request.rank]] = request
        cursors[request.rank] += 1


@inline
def _opens(target: Record, source: Record, reach: Reach, image: int) -> bool:
    low, high = corners(target)
    shifts = reach.shifts
    point = add(centre_of_mass(source), (shifts[image, 0], shifts[image, 1], shifts[image, 2]))
    return bool(source.mass > 0.0 and target.count > 0 and gap2(point, low, high) <= max(source.opening2, reach.least2))


@kernel
def _list_requests(top: Top, cells: Records, reach: Reach, requests: Records) -> int:
    """List the requests, as many as fit in `requests`, and return how many there are in all."""
    pending = stack_array(np.int64, MAX_DEPTH)
    count = 0
    for own_branch, source in enumerate(top.own_branches):
        for image in range(len(reach.shifts)):
            pending[0], depth = 0, 1
            while depth:
                depth -= 1
                target = pending[depth]
                if not _opens(cells[target], cells[source], reach, image):
                    continue
                if top.owner[target] < 0:
                    pending[depth], pending[depth + 1] = top.child[target] + 1, top.child[target]
                    depth += 2
                elif top.owner[target] != top.owner[source]:
                    request = requests[min(count, len(requests) - 1)]
                    request.rank, request.own_branch = top.owner[target], own_branch
                    request.target, request.image = target, image
                    count += 1
    return count


@kernel
def _write_messages(
    top: Top,
    cells: Records,
    bodies: Bodies,
    reach: Reach,
    requests: Records,
    out_cells: Records,
    out_sources: Records,
    counts: Ints,
) -> bool:
    """Write each rank's message, with links counted from its own start. Return whether there was room."""
    cell_count = source_count = cell_base = source_base = first = 0
    for last in range(1, len(requests) + 1):
        rank, own_branch = requests[first].rank, requests[first].own_branch
        is_ranks_last = last == len(requests) or requests[last].rank != rank
        if not is_ranks_last and requests[last].own_branch == own_branch:
            continue
        if cell_count == len(out_cells):
            return False
        out_cells[cell_count] = cells[top.own_branches[own_branch]]
        out_cells[cell_count].branch = top.first_own_branch + own_branch
        visited, cell_count = cell_count, cell_count + 1
        while visited < cell_count:
            cell = out_cells[visited]
            visited += 1
            if cell_count + 2 > len(out_cells) or (cell.child == LEAF and source_count + cell.count > len(out_sources)):
                return False
            if not _is_opened(cell, cells, reach, requests[first:last]):
                cell.child = ELSEWHERE
            elif cell.child == LEAF:
                _copy_sources(bodies, cell.start, out_sources[source_count : source_count + cell.count])
                cell.start = source_count - source_base
                source_count += cell.count
            else:
                for k in range(2):
                    out_cells[cell_count + k] = cells[cell.child + k]
                    out_cells[cell_count + k].branch = -1
                cell.child = cell_count - cell_base
                cell_count += 2
        first = last
        if is_ranks_last:
            counts[0, rank], counts[1, rank] = cell_count - cell_base, source_count - source_base
            cell_base, source_base = cell_count, source_count
    return True


@inline
def _is_opened(cell: Record, cells: Records, reach: Reach, requests: Records) -> bool:
    for request in requests:  # noqa: SIM110
        if _opens(cells[request.target], cell, reach, request.image):
            return True
    return False


@inline
def _copy_sources(bodies: Bodies, start: int, sources: Records) -> None:
    for k, source in enumerate(sources):
        source.position[0], source.position[1], source.position[2] = column(bodies.position, start + k)
        source.mass = bodies.mass[start + k]


@inline
def _graft(
    top: Top, new_sources: Records, counts: Ints, cells: Records, first_cell: int, bodies: Bodies, first_row: int
) -> None:
    for k, source in enumerate(new_sources):
        put_column(bodies.position, first_row + k, triple(source.position))
        bodies.mass[first_row + k] = source.mass
    for rank in range(counts.shape[1]):
        for cell in cells[first_cell : first_cell + counts[0, rank]]:
            if cell.child >= 0:
                cell.child += first_cell
            elif cell.child == LEAF:
                cell.start += first_row
            if cell.branch >= 0:
                cells[top.branches[cell.branch]] = cell
        first_cell += counts[0, rank]
        first_row += counts[1, rank]
