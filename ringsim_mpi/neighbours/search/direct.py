"""The direct search tests every sphere against every other."""

from ringsim_mpi.kernels import Ints, kernel
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.triples import column, load_triple
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres, note_pairs, overlapping
from ringsim_mpi.tree.forest import Forest


class DirectSearch:
    needs_bounds = is_in_row_order = False

    def __init__(self, forest: Forest) -> None:
        pass

    def prepare(self, spheres: Spheres) -> None:
        pass

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        pairs.fill(_search, spheres, items=spheres.own * spheres.rows // LANES)


@kernel
def _search(worker: int, workers: int, queue: Ints, spheres: Spheres, all_pairs: Ints) -> int:
    count = 0
    for row in range(worker, spheres.own, workers):
        centre, reach = column(spheres.position, row), spheres.reach[row]
        for start in range(row + 1, spheres.rows, LANES):
            centres, reaches = load_triple(spheres.position, start), load(spheres.reach, start)
            bits = overlapping(spheres.lattice, centre, reach, centres, reaches)
            count = note_pairs(row, bits & first_lanes(spheres.rows - start), start, all_pairs[worker], count)
    return count
