"""Particles as a rank stores them."""

import contextlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import fetch
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.particles import MARKS, LentParticles, Particles

MAX_ROWS = 2**31 - 2**20
"""Rows on one rank are numbered with 32 bits."""
BYTES_A_PARTICLE = 200
"""A run of plain hard spheres takes this much memory, trees and lists included."""
TRANSIENT = "~"
"""Starts the name of a block that means nothing between steps, and is not saved."""


class Bodies(NamedTuple):
    """What kernels see of the store. Vectors have shape (3, capacity)."""

    position: Floats
    velocity: Floats
    mass: Floats
    radius: Floats
    id: Ints


class ParticleStore:
    """One rank's particles: `count` rows of its own, then room for copies of other ranks' particles.

    Every field lives in a block of three rows. Blocks are therefore interchangeable, and reordering needs one
    spare block rather than a second copy of everything. The block "marks" holds `MARKS` in the lowest bytes of its
    first two rows, and `sources.mass` in its third. Contacts pass over a particle with any bit set in the second.
    """

    def __init__(self) -> None:
        self.count = 0
        self.blocks = {name: np.zeros((3, LANES)) for name in ("position", "velocity", "traits")}
        self.spare = np.zeros((3, LANES))
        """Free for results, such as accelerations, until the next `reorder` or `reserve`."""
        self.central_id = -1
        """A particle whose pull is found apart from the others'. It needs the block "marks"."""
        self._lent: Particles | None = None
        self._refresh()

    @property
    def capacity(self) -> int:
        return self.spare.shape[1] - LANES

    @property
    def packed_width(self) -> int:
        return 3 * len(self.blocks)

    def view(self) -> Particles:
        """This rank's particles, sharing memory with the store."""
        own = slice(self.count)
        bodies, spin = self.bodies, self.blocks.get("spin")
        marks = dict(zip(MARKS, self.blocks.get("marks", ())))
        return Particles(
            position=bodies.position[:, own].T,
            velocity=bodies.velocity[:, own].T,
            mass=bodies.mass[own],
            radius=bodies.radius[own],
            id=bodies.id[own],
            spin=None if spin is None else spin[:, own].T,
            **{name: row.view(np.bool_)[: 8 * self.count : 8] for name, row in marks.items()},
        )

    def lend(self) -> Particles:
        """A `view` for a script. Once the rows have moved it refuses changes, which would be lost or go astray."""
        if self._lent is None or len(self._lent) != self.count:
            self._lent = LentParticles(**self.view().arrays())
        return self._lent

    def update_sources(self) -> None:
        """Bring `sources` up to date: the bodies as self-gravity sees them, test particles and centre massless."""
        if "marks" in self.blocks:
            _find_sources(
                self.bodies, self.count, self.blocks["marks"][0].view(np.int64), self.central_id, self.sources
            )

    @contextlib.contextmanager
    def weightless(self, rows: Ints) -> Iterator[None]:
        """Take some rows' masses out of `sources` for a while, during which no row may move."""
        masses, self.sources.mass[rows] = self.sources.mass[rows], 0.0
        try:
            yield
        finally:
            self.sources.mass[rows] = masses

    def reserve(self, rows: int) -> None:
        """Make room for `rows` rows, keeping this rank's own."""
        if rows > self.capacity:
            self.resize(rows)

    def resize(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise InputError(f"one rank would hold {rows:,} particles, but the limit is {MAX_ROWS:,}")
        # Untouched pages cost no memory. The odd length keeps rows from sharing cache sets.
        length = (rows + rows // 4 + 1024) // 512 * 512 + 72
        self.spare = np.zeros((3, length))
        del self.bodies, self.sources
        for name in self.blocks:
            grown = np.zeros((3, length))
            grown[:, : self.count] = self.blocks[name][:, : self.count]
            self.blocks[name] = grown
        self._refresh()

    def add_block(self, name: str) -> Floats:
        """A block of three values a particle, zero at first, that migrates with it. All ranks must add it."""
        if name not in self.blocks:
            self.blocks[name] = np.zeros(self.spare.shape)
            self._refresh()
        return self.blocks[name]

    def agree_on_blocks(self, everyones: list[list[str]]) -> None:
        """Given the names of every rank's blocks, have them all, and in the order in which the others will."""
        self.blocks = {name: self.add_block(name) for names in everyones for name in names}

    def saved_blocks(self) -> dict[str, Floats]:
        """This rank's rows, shape (n, 3), of the blocks that `view` does not show and a restart needs."""
        shown = ("position", "velocity", "traits", "spin", "marks")
        hidden = [name for name in self.blocks if name not in shown and not name.startswith(TRANSIENT)]
        return {name: self.blocks[name][:, : self.count].T for name in hidden}

    def append(self, particles: Particles) -> None:
        if particles.spin is not None:
            self.add_block("spin")
        if particles.test is not None or particles.collisionless is not None:
            self.add_block("marks")
        rows = slice(self.count, self.count + len(particles))
        self.reserve(rows.stop)
        for block in self.blocks.values():
            block[:, rows] = 0.0
        self.count = rows.stop
        for name, array in self.view().arrays().items():
            given = getattr(particles, name)
            array[rows] = 0.0 if given is None else given

    def extend(self, other: "ParticleStore") -> None:
        """With another's rows, and any blocks that only it has."""
        self.agree_on_blocks([list(self.blocks), list(other.blocks)])
        self.reserve(self.count + other.count)
        for name, block in self.blocks.items():
            values = other.blocks[name][:, : other.count] if name in other.blocks else 0.0
            block[:, self.count : self.count + other.count] = values
        self.count += other.count
        self._refresh()

    def with_rows(self, packed: Floats) -> "ParticleStore":
        """A new store with the same blocks, which holds a message from `pack`."""
        other = ParticleStore()
        other.agree_on_blocks([list(self.blocks)])
        other.unpack(packed)
        other.count = len(packed)
        return other

    def drop(self, rows: Ints, team: Team) -> None:
        if len(rows):
            self.reorder(np.delete(np.arange(self.count, dtype=np.uint32), rows), team)

    def hide_from_contacts(self, rows: Ints) -> None:
        """Like marking them collisionless, but neither shown nor saved."""
        self.add_block("marks")[1].view(np.int64)[rows] |= 1 << 8

    def pack(self, rows: Ints) -> Floats:
        """Whole rows as a message, one particle a row."""
        packed = np.empty((len(rows), self.packed_width))
        _pack(tuple(self.blocks.values()), rows.astype(np.int64, copy=False), packed)
        return packed

    def unpack(self, packed: Floats, after: int = 0) -> None:
        """Put a message from `pack` after this rank's own rows. `count` is the caller's to raise.

        To put it `after` some copies too, `reserve` room for all of them first.
        """
        self.reserve(self.count + after + len(packed))
        _unpack(packed, tuple(self.blocks.values()), self.count + after)

    def reorder(self, order: Ints, team: Team) -> None:
        """Keep the rows that `order` names, in that order."""
        for name, block in self.blocks.items():
            team.run(_gather, block, order, self.spare, items=len(order))
            self.blocks[name], self.spare = self.spare, block
        self.count = len(order)
        self._refresh()

    def _refresh(self) -> None:
        if self._lent is not None:
            for array in self._lent.arrays().values():
                array.flags.writeable = False
            self._lent = None
        mass, radius, id_bits = self.blocks["traits"]
        self.bodies = Bodies(self.blocks["position"], self.blocks["velocity"], mass, radius, id_bits.view(np.int64))
        self.sources = self.bodies._replace(mass=self.blocks["marks"][2]) if "marks" in self.blocks else self.bodies


@kernel
def _find_sources(bodies: Bodies, count: int, is_test: Ints, central_id: int, sources: Bodies) -> None:
    for row in range(unsigned(count)):
        sources.mass[row] = 0.0 if (is_test[row] != 0) | (bodies.id[row] == central_id) else bodies.mass[row]


@kernel
def _gather(worker: int, workers: int, source: Floats, order: Ints, target: Floats) -> None:
    first, last = share(len(order), worker, workers)
    for row in range(unsigned(first), unsigned(last)):
        origin = order[row]
        target[0, row], target[1, row], target[2, row] = source[0, origin], source[1, origin], source[2, origin]


@inline
def fetch_rows(bodies: Bodies, first: int, last: int) -> None:
    """Ahead of work that takes them in too irregular an order for the CPU to see them coming."""
    for axis in range(3):
        fetch(bodies.position[axis][first:last])
        fetch(bodies.velocity[axis][first:last])
    fetch(bodies.mass[first:last])
    fetch(bodies.radius[first:last])


@inline
def pack_row(blocks: tuple[Floats, ...], row: int, packed: Floats) -> None:
    for b, block in enumerate(blocks):
        for axis in range(3):
            packed[3 * b + axis] = block[axis, row]


@inline
def unpack_row(packed: Floats, blocks: tuple[Floats, ...], row: int) -> None:
    for b, block in enumerate(blocks):
        for axis in range(3):
            block[axis, row] = packed[3 * b + axis]


@kernel
def _pack(blocks: tuple[Floats, ...], rows: Ints, packed: Floats) -> None:
    for k, row in enumerate(rows):
        pack_row(blocks, row, packed[k])


@kernel
def _unpack(packed: Floats, blocks: tuple[Floats, ...], first: int) -> None:
    for k in range(len(packed)):
        unpack_row(packed[k], blocks, first + k)
