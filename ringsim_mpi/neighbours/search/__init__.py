"""A search finds the pairs of spheres that overlap. All searches end in the same test, so they find the same pairs."""

from ringsim_mpi.neighbours.search.direct import DirectSearch
from ringsim_mpi.neighbours.search.spheres import Search
from ringsim_mpi.neighbours.search.sweep import PlaneSweep
from ringsim_mpi.neighbours.search.sweep_phi import AzimuthalSweep
from ringsim_mpi.neighbours.search.tree import TreeSearch

SEARCHES: dict[str, type[Search]] = {
    "tree": TreeSearch,
    "sweep": PlaneSweep,
    "sweep_phi": AzimuthalSweep,
    "direct": DirectSearch,
}
