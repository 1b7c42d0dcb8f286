"""Some particles are shared among all ranks as points, so that each rank can sum over them directly."""

import numpy as np

from ringsim_mpi.domain.migration import start_cursors
from ringsim_mpi.kernels import NO_INTS, Compiled, Floats, Ints, Records, inline, kernel
from ringsim_mpi.kernels.bisection import is_among
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.intrinsics import bytes_of, item_bytes
from ringsim_mpi.kernels.triples import column, put_triple
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.tree.space import Space

POINT = np.dtype([("mass", "f8"), ("radius", "f8"), ("position", "f8", 3), ("velocity", "f8", 3)])
"""The mass is the one that pulls."""


class Points(Compiled):
    """Choose some rows, and then `share` them. Both hold until the rows move."""

    count: int
    """The number of this rank's rows that are chosen."""
    first: int
    """The place of the first of those among all ranks' points."""
    _space: Space
    _rows: Buffer = Buffer(np.int64)
    _points: Buffer = Buffer(POINT)
    _total: int
    _counts: Ints = NO_INTS
    _starts: Ints = NO_INTS

    def __init__(self, space: Space) -> None:
        self._space = space
        self._counts, self._starts = np.zeros((2, space.wire.ranks), np.int64)

    @inline
    def rows(self) -> Ints:
        return self._rows.array[: self.count]

    @inline
    def points(self) -> Records:
        """Return every rank's points, in the order of the curve."""
        return self._points.array[: self._total]

    @inline
    def choose(self, row: int) -> None:
        self._rows.fit(self.count)[self.count] = row
        self.count += 1

    @kernel
    def choose_heavy(self, least_mass: float) -> None:
        store = self._space.store
        self.count = 0
        for row, mass in enumerate(store.pulling.values[0][: store.count]):
            if mass >= least_mass:
                self.choose(row)

    @kernel
    def choose_ids(self, rising: Ints) -> None:
        store = self._space.store
        self.count = 0
        for row, number in enumerate(store.bodies.id[: store.count]):
            if rising[0] <= number <= rising[-1] and is_among(rising, number):
                self.choose(row)

    @kernel
    def share(self, at: Block) -> None:
        wire, bodies = self._space.wire, self._space.store.sources(at)
        self._total = self.count
        if wire.ranks > 1:
            self._counts[:] = 0
            self._counts[wire.rank] = self.count
            wire.add_up(self._counts)
            self._total = start_cursors(self._counts, self._starts)
            self.first = self._starts[wire.rank]
        points = self._points.shaped(self._total)
        for point, row in zip(points[self.first :], self.rows()):
            point.mass, point.radius = bodies.mass[row], bodies.radius[row]
            put_triple(point.position, column(bodies.position, row))
            put_triple(point.velocity, column(bodies.velocity, row))
        if wire.ranks > 1:
            wire.share_rows(bytes_of(points), self._counts, item_bytes(points))

    @kernel
    def set_pulling(self, share: float) -> None:
        """Let the chosen rows pull in the store with this share of the masses that they were shared with."""
        pulling: Floats = self._space.store.pulling.values[0]
        for point, row in zip(self.points()[self.first :], self.rows()):
            pulling[row] = share * point.mass
