"""The direct search tests every sphere against every other."""

from ringsim_mpi.kernels import kernel
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.triples import column, load_triple
from ringsim_mpi.neighbours.search.spheres import PairLists, Search, Spheres, note_pairs, overlapping


class DirectSearch(Search):
    @kernel
    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        while pairs.has_grown_for(self._forest.team.run(spheres.own * spheres.rows // LANES, _search, spheres, pairs)):
            pass


@kernel
def _search(worker: int, workers: int, spheres: Spheres, pairs: PairLists) -> int:
    count = 0
    for row in range(worker, spheres.own, workers):
        centre, reach = column(spheres.position, row), spheres.reach[row]
        for start in range(row + 1, spheres.rows, LANES):
            centres, reaches = load_triple(spheres.position, start), load(spheres.reach, start)
            bits = overlapping(spheres.lattice, centre, reach, centres, reaches)
            count = note_pairs(row, bits & first_lanes(spheres.rows - start), start, pairs.lists.array[worker], count)
    pairs.counts[worker] = count
    return count
