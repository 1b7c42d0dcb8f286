"""Keeping the copies of other ranks' particles up to date, tick by tick."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.finder import PairFinder
from ringsim_mpi.collisions.soft.scene import Scene
from ringsim_mpi.collisions.soft.sleep import wake_pairs_of
from ringsim_mpi.kernels import Floats, Ints, Records, kernel
from ringsim_mpi.kernels.triples import put_triple, triple
from ringsim_mpi.parallel.comm import Comm

_LETTER = 11
"""Numbers in the news of one particle: its place in the halo, then its end, velocity, spin and leeway."""


class _Post(NamedTuple):
    """The letters to or from all neighbours. Each neighbour's follow a line that holds their count."""

    letters: Floats
    first_line: Ints
    first_particle: Ints
    """Of each neighbour: in the list of those sent, or in the scene."""
    particles: Ints
    """How many could be in each neighbour's news."""


def _post(counts: Ints, ranks: Ints, skipped: Ints | int = 0) -> _Post:
    first_line, first_particle = np.cumsum([0, *counts[ranks] + 1]), (np.cumsum(counts) - counts)[ranks] + skipped
    return _Post(np.empty((first_line[-1], _LETTER)), first_line[:-1], first_particle, counts[ranks])


class Neighbours:
    """The ranks that swapped copies with this one both ways: only those can share a pair with it."""

    def __init__(self, comm: Comm, finder: PairFinder, scene: Scene) -> None:
        self._comm, self._scene, self._sent = comm, scene, finder.rows_sent + scene.first_own
        ranks = np.flatnonzero((finder.copies_to > 0) & (finder.copies_from > 0))
        self._out = _post(finder.copies_to, ranks)
        self._in = post = _post(finder.copies_from, ranks, (ranks > comm.rank) * (scene.last_own - scene.first_own))
        self._rooms = dict(zip(ranks.tolist(), np.split(post.letters, post.first_line[1:])))
        self._firsts, self._lasts = self._out.first_line.tolist(), np.empty(len(ranks), np.int64)

    def swap_news(self, tick: int) -> bool:
        """Of the particles that this tick kicked. Returns whether any came."""
        if not self._rooms:
            return False
        _write(self._scene.paths, self._scene.unbent, tick, self._sent, self._out, self._lasts)
        lines = zip(self._rooms, self._firsts, self._lasts.tolist())
        self._comm.swap_into({rank: self._out.letters[first:last] for rank, first, last in lines}, self._rooms)
        return _read(self._scene, self._in)


@kernel
def _write(paths: Records, unbent: Records, tick: int, sent: Ints, post: _Post, lasts: Ints) -> None:
    for k, first in enumerate(post.first_line):
        line = first + 1
        for place, particle in enumerate(sent[post.first_particle[k] :][: post.particles[k]]):
            if unbent[particle].kicked_at == tick:
                letter, path = post.letters[line], paths[particle]
                letter[0], letter[10], line = place, path.leeway, line + 1
                put_triple(letter[1:], triple(path.end))
                put_triple(letter[4:], triple(path.velocity))
                put_triple(letter[7:], triple(path.spin))
        post.letters[first, 0], lasts[k] = line - first - 1, line


@kernel
def _read(scene: Scene, post: _Post) -> bool:
    any_came = False
    for k, first in enumerate(post.first_line):
        for letter in post.letters[first + 1 :][: int(post.letters[first, 0])]:
            particle, any_came = post.first_particle[k] + int(letter[0]), True
            path = scene.paths[particle]
            put_triple(path.end, triple(letter[1:]))
            put_triple(path.velocity, triple(letter[4:]))
            put_triple(path.spin, triple(letter[7:]))
            if path.leeway != letter[10]:
                path.leeway = letter[10]
                wake_pairs_of(scene, particle)
    return any_came
