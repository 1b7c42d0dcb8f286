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
    """If true, the forest's cells must be fitted around the spheres before `prepare`."""
    is_in_row_order: bool
    """If true, the pairs of own rows come in the order of a and then of b."""

    def prepare(self, spheres: Spheres) -> None:
        """Work out what holds for as long as no two spheres overlap but those that do here, with their skins."""

    def find(self, spheres: Spheres, pairs: PairLists) -> None:
        """List once each overlapping pair of which this rank owns at least one sphere."""


SEARCHES: dict[str, Callable[[Forest], Search]] = {
    "tree": TreeSearch,
    "sweep": PlaneSweep,
    "sweep_phi": AzimuthalSweep,
    "direct": DirectSearch,
}
