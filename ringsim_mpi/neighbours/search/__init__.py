"""A search finds the pairs of spheres that overlap. All searches end in the same test, so they find the same pairs."""

from collections.abc import Callable
from typing import Protocol

from ringsim_mpi.neighbours.search.direct import DirectSearch
from ringsim_mpi.neighbours.search.spheres import PairLists, Spheres
from ringsim_mpi.neighbours.search.sweep import PlaneSweep
from ringsim_mpi.neighbours.search.sweep_phi import AzimuthalSweep
from ringsim_mpi.neighbours.search.tree import TreeSearch
from ringsim_mpi.tree.forest import Forest


class Search(Protocol):
    needs_bounds: bool
    """If true, the forest's cells must be fitted around the spheres first."""

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        """List once each overlapping pair of which this rank owns at least one sphere."""


SEARCHES: dict[str, Callable[[Forest], Search]] = {
    "tree": TreeSearch,
    "sweep": PlaneSweep,
    "sweep_phi": AzimuthalSweep,
    "direct": DirectSearch,
}
