"""An essential tree holds the cells and particles of this rank that another rank's walk could reach.

A cell is sent opened if any image of it is within its opening distance of one of the other rank's branches.
Ranks that open none of this rank's branches get nothing, beyond the branches that all ranks share.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.root_grid import MAX_DEPTH
from ringsim_mpi.kernels import Floats, Ints, Record, Records, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import stack_array
from ringsim_mpi.kernels.triples import add, column
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles.store import Bodies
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


class EssentialTrees:
    def __init__(self, top: Top, comm: Comm) -> None:
        self._top, self._comm = top, comm
        self._requests, self._cells, self._sources = Buffer(_REQUEST), Buffer(CELL), Buffer(SOURCE)

    def swap(self, cells: Records, bodies: Bodies, reach: Reach) -> tuple[Records, Records, Ints]:
        """Exchange essential trees. Return the cells and particles received, and their counts from each rank."""
        while (count := _list_requests(self._top, cells, reach, self._requests.array)) >= len(self._requests.array):
            self._requests.fit(count)
        requests = self._requests.array[:count]
        requests = requests[np.argsort(requests["rank"], kind="stable")]

        counts = np.zeros((self._comm.size, 2), np.int64)
        while not _export(self._top, cells, bodies, reach, requests, self._cells.array, self._sources.array, counts):
            self._cells.double()
            self._sources.fit(4 * len(self._cells.array))

        incoming = self._comm.swap_counts(counts)
        new_cells, _ = self._comm.exchange(self._cells.array, counts[:, 0], incoming[:, 0])
        new_sources, _ = self._comm.exchange(self._sources.array, counts[:, 1], incoming[:, 1])
        return new_cells, new_sources, incoming


@inline
def _opens(target: Record, source: Record, reach: Reach, image: int) -> bool:
    (low, high), shifts = corners(target), reach.shifts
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
def _export(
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
            counts[rank, 0], counts[rank, 1] = cell_count - cell_base, source_count - source_base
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


@kernel
def graft(
    top: Top,
    new_cells: Records,
    new_sources: Records,
    counts: Ints,
    cells: Records,
    first_cell: int,
    bodies: Bodies,
    first_row: int,
) -> None:
    """Put the essential trees received after this rank's own cells and rows, and hang them on their branches."""
    for k, source in enumerate(new_sources):
        for axis in range(3):
            bodies.position[axis, first_row + k] = source.position[axis]
        bodies.mass[first_row + k] = source.mass
    taken = 0
    for rank in range(len(counts)):
        cell_base = first_cell + taken
        for _ in range(counts[rank, 0]):
            cells[first_cell + taken] = new_cells[taken]
            cell = cells[first_cell + taken]
            taken += 1
            if cell.child >= 0:
                cell.child += cell_base
            elif cell.child == LEAF:
                cell.start += first_row
            if cell.branch >= 0:
                cells[top.branches[cell.branch]] = cell
        first_row += counts[rank, 1]
