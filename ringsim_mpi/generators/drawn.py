"""Each drawn particle follows from the seed and its number alone, so that ranks can make a share each."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from ringsim_mpi.kernels import Floats, kernel
from ringsim_mpi.kernels.hashing import stream
from ringsim_mpi.kernels.triples import Triple, put_triple
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles

ROWS_AT_ONCE = 2**18


class Recipe(Protocol):
    """A recipe is a named tuple whose `make` is a `kernels.method`."""

    def make(self, number: int, draws: np.uint64) -> tuple[Triple, Triple, float, float]:
        """Return a particle's position, velocity, mass and radius."""


class Drawn:
    has_ids = False

    def __init__(self, recipe: Recipe, seed: int, count: int, test: bool = False) -> None:
        self.rows, self._recipe, self._seed, self._test = count, recipe, seed, test

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        first, last = self.rows * rank // ranks, self.rows * (rank + 1) // ranks
        for start in range(first, max(last, first + 1), ROWS_AT_ONCE):
            made = np.empty((min(ROWS_AT_ONCE, last - start), 8))
            _draw(self._recipe, self._seed, start, made)
            yield Particles(
                position=made[:, :3], velocity=made[:, 3:6], mass=made[:, 6], radius=made[:, 7], test=self._test or None
            )

    def check(self, comm: Comm) -> None:
        pass


@kernel
def _draw(recipe: Recipe, seed: int, first: int, made: Floats) -> None:
    for k, row in enumerate(made):
        position, velocity, row[6], row[7] = recipe.make(first + k, stream(seed, first + k))
        put_triple(row, position)
        put_triple(row[3:], velocity)
