"""Half and full lists hold just what Python's own sorting and grouping give."""

from typing import NamedTuple

import numpy as np
import pytest

from ringsim_mpi.kernels import method
from ringsim_mpi.neighbours.adjacency import Adjacency
from ringsim_mpi.neighbours.search.spheres import PairLists
from ringsim_mpi.parallel.team import Team

ROWS = 9000


class LargerFirst(NamedTuple):
    unused: int = 0

    @method
    def orient(self, a, b):
        return b, a


@pytest.fixture(params=[1, 3], ids="{} threads".format)
def found(request):
    """Row 0 has thousands of neighbours, as a moonlet does."""
    random, team = np.random.default_rng(0), Team(request.param)
    pairs = np.sort(random.integers(0, ROWS, (12_000, 2)), axis=1)
    pairs[:3000, 0] = 0
    pairs = random.permutation(np.unique(pairs[pairs[:, 0] < pairs[:, 1]], axis=0))
    lists = PairLists(team.size)
    rows = lists.lists.fit(len(pairs))
    for worker, part in enumerate(np.array_split(pairs, team.size)):
        rows["a"][worker, : len(part)], rows["b"][worker, : len(part)] = part.T
        lists.counts[worker] = len(part)
    return Adjacency(team), lists, [tuple(pair) for pair in pairs.tolist()]


def test_a_half_list_is_sorted(found):
    adjacency, lists, pairs = found
    assert adjacency.half_list(lists, LargerFirst(), ROWS).tolist() == sorted((b, a) for a, b in pairs)


def test_a_full_list_gives_each_own_row_all_its_neighbours(found):
    adjacency, lists, pairs = found
    full, wanted = adjacency.full_list(lists.lists.array, lists.counts, 8500, False), [[] for _ in range(ROWS)]
    for a, b in pairs:
        wanted[a].append(b)
        wanted[b].append(a)
    assert [part.tolist() for part in np.split(full.entries, full.first[1:])[:-1]] == wanted[:8500]
