"""Keeping the copies of other ranks' particles up to date, tick by tick."""

import numpy as np

from ringsim_mpi.collisions.finder import PairFinder
from ringsim_mpi.collisions.soft.scene import Scene
from ringsim_mpi.collisions.soft.sleep import wake_pairs_of
from ringsim_mpi.kernels import Floats, Ints, Records, kernel
from ringsim_mpi.kernels.triples import put_triple, triple
from ringsim_mpi.parallel.comm import Comm

_LETTER = 11
"""Numbers in the news of one particle: its place in the halo, then its end, velocity, spin and leeway."""


class Neighbours:
    """The ranks that swapped copies with this one both ways: only those can share a pair with it."""

    def __init__(self, comm: Comm, finder: PairFinder, scene: Scene) -> None:
        self._comm, self._scene = comm, scene
        sent = np.concatenate([[0], np.cumsum(finder.copies_to)])
        self._first = np.concatenate([[0], np.cumsum(finder.copies_from)])
        self._first[comm.rank + 1 :] += scene.last_own - scene.first_own
        ranks = np.flatnonzero((finder.copies_to > 0) & (finder.copies_from > 0)).tolist()
        self._halos = {rank: finder.rows_sent[sent[rank] : sent[rank + 1]] + scene.first_own for rank in ranks}
        self._letters = {rank: np.empty((len(halo), _LETTER)) for rank, halo in self._halos.items()}

    def swap_news(self, tick: int) -> bool:
        """Of the particles that this tick kicked. Returns whether any came."""
        scene, letters = self._scene, self._letters
        news = {
            rank: letters[rank][: _write(scene.paths, scene.unbent, tick, halo, letters[rank])]
            for rank, halo in self._halos.items()
        }
        received = {rank: news for rank, news in self._comm.swap_with(news).items() if len(news)}
        for rank, theirs in received.items():
            _read(scene, int(self._first[rank]), theirs)
        return bool(received)


@kernel
def _write(paths: Records, unbent: Records, tick: int, halo: Ints, letters: Floats) -> int:
    count = 0
    for place, particle in enumerate(halo):
        if unbent[particle].kicked_at == tick:
            letter, path = letters[count], paths[particle]
            letter[0], letter[10], count = place, path.leeway, count + 1
            put_triple(letter[1:], triple(path.end))
            put_triple(letter[4:], triple(path.velocity))
            put_triple(letter[7:], triple(path.spin))
    return count


@kernel
def _read(scene: Scene, first: int, letters: Floats) -> None:
    for letter in letters:
        particle = first + int(letter[0])
        path = scene.paths[particle]
        put_triple(path.end, triple(letter[1:]))
        put_triple(path.velocity, triple(letter[4:]))
        put_triple(path.spin, triple(letter[7:]))
        if path.leeway != letter[10]:
            path.leeway = letter[10]
            wake_pairs_of(scene, particle)
