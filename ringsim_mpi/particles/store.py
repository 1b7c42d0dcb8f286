"""Each rank keeps its particles in a store, as a structure of arrays."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.intrinsics import fetch, prefetch
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.particles import MARKS, LentParticles, Particles

MAX_ROWS = 2**31 - 2**20
"""Rows on one rank are numbered with 32 bits."""
BYTES_A_PARTICLE = 260
"""A run of plain hard spheres takes this much memory, trees and lists included."""
TRANSIENT = "~"
"""This prefix starts the name of a block that means nothing between steps, and is not saved."""
INERTIA = 0.4
"""A uniform sphere's moment of inertia is this times m r²."""
NEXT_TO_NOTHING = 2.0**-400
"""The particles of a massless ring have this mass while they collide, so that its viscosity can be measured."""
NO_ROWS = np.zeros(0, np.int64)


class Bodies(NamedTuple):
    """Kernels see the store through these arrays. Vectors have shape (3, capacity)."""

    position: Floats
    velocity: Floats
    mass: Floats
    radius: Floats
    id: Ints


class Marks(NamedTuple):
    """These are the lines of the block "marks". They are empty where no particle has a mark."""

    is_test: Ints
    passes: Ints
    """Contacts pass over a particle that has `COLLISIONLESS` or `HIDDEN` set here."""
    pulling_mass: Floats
    """Self-gravity sees this mass, which is 0 for a test particle and for the central body."""


COLLISIONLESS, HIDDEN = 1, 1 << 8
"""`HIDDEN` acts like `COLLISIONLESS`, but is neither shown nor saved."""
_NO_MARKS = np.zeros((3, 0))

SomeBlocks: TypeAlias = tuple[Floats, Floats, Floats, Floats]
"""Kernels always pack this many blocks at a time, so that they are compiled only once."""
_AT_ONCE = 4


class ParticleStore:
    """A store holds one rank's particles: `count` rows of its own, then room for ghosts.

    Every field lives in a block of three rows. Blocks are therefore interchangeable, and reordering needs one
    spare block rather than a second copy of everything.
    """

    def __init__(self) -> None:
        self.count = 0
        self.blocks = {name: np.zeros((3, LANES)) for name in ("position", "velocity", "traits")}
        self._spare, self.acceleration = np.zeros((3, LANES)), np.zeros((3, LANES))
        """Accelerations are not worth moving with the rows, so they hold only until the next `reorder`."""
        self.has_accelerations = False
        self.central_id = -1
        """This particle's pull is found apart from the others', which needs the block "marks"."""
        self._lent: Particles | None = None
        self._refresh()

    @property
    def capacity(self) -> int:
        return self._spare.shape[1] - LANES

    @property
    def packed_width(self) -> int:
        return 3 * len(self.blocks)

    @property
    def is_lent(self) -> bool:
        """Tell whether a script holds views through which it could have changed the particles."""
        return self._lent is not None

    def view(self) -> Particles:
        """Return this rank's particles, sharing memory with the store."""
        own = slice(self.count)
        bodies, spin = self.bodies, self.blocks.get("spin")
        marks = dict(zip(MARKS, self.marks)) if self.has_marks else {}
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
        """Return a `view` for a script. Once rows have moved it refuses changes, which would be lost or misplaced."""
        if self._lent is None or len(self._lent) != self.count:
            self._lent = LentParticles(**self.view().arrays())
        return self._lent

    def update_sources(self) -> None:
        """Bring `sources` up to date: the bodies as self-gravity sees them, test particles and centre massless."""
        if self.has_marks:
            _find_sources(self.bodies, self.count, self.marks.is_test, self.central_id, self.sources)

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
        self._spare = np.zeros((3, length))
        del self.bodies, self.sources, self.marks

        def grown(block: Floats) -> Floats:
            larger = np.zeros((3, length))
            larger[:, : self.count] = block[:, : self.count]
            return larger

        self.acceleration = grown(self.acceleration) if self.has_accelerations else np.zeros((3, length))
        for name, block in self.blocks.items():
            self.blocks[name] = grown(block)
        self._refresh()

    def add_block(self, name: str) -> Floats:
        """Return a named block of three values a particle, zero at first, that migrates. All ranks must add it."""
        if name not in self.blocks:
            self.blocks[name] = np.zeros(self._spare.shape)
            self._refresh()
        return self.blocks[name]

    def swap_blocks(self, a: str, b: str) -> None:
        self.blocks[a], self.blocks[b] = self.blocks[b], self.blocks[a]
        self._refresh()

    def add_marks(self) -> Marks:
        self.add_block("marks")
        self.update_sources()
        return self.marks

    def agree_on_blocks(self, everyones: list[list[str]]) -> None:
        """Given the names of every rank's blocks, have them all, and in the order in which the others will."""
        self.blocks = {name: self.add_block(name) for names in everyones for name in names}

    def saved_blocks(self) -> dict[str, Floats]:
        """Return this rank's rows, shape (n, 3), of the blocks that `view` does not show and a restart needs."""
        shown = ("position", "velocity", "traits", "spin", "marks")
        hidden = [name for name in self.blocks if name not in shown and not name.startswith(TRANSIENT)]
        return {name: self.blocks[name][:, : self.count].T for name in hidden}

    def append(self, particles: Particles) -> None:
        if particles.spin is not None:
            self.add_block("spin")
        if particles.test is not None or particles.collisionless is not None:
            self.add_marks()
        rows = slice(self.count, self.count + len(particles))
        self.reserve(rows.stop)
        for block in self.blocks.values():
            block[:, rows] = 0.0
        self.count = rows.stop
        for name, array in self.view().arrays().items():
            given = getattr(particles, name)
            array[rows] = 0.0 if given is None else given

    def extend(self, other: "ParticleStore") -> None:
        """Append another store's rows, and add any blocks that only it has."""
        self.agree_on_blocks([list(self.blocks), list(other.blocks)])
        self.reserve(self.count + other.count)
        for name, block in self.blocks.items():
            values = other.blocks[name][:, : other.count] if name in other.blocks else 0.0
            block[:, self.count : self.count + other.count] = values
        self.count += other.count
        self._refresh()

    def with_rows(self, packed: Floats) -> "ParticleStore":
        """Return a new store with the same blocks, which holds a message from `pack`."""
        other = ParticleStore()
        other.agree_on_blocks([list(self.blocks)])
        other.unpack(packed)
        other.count = len(packed)
        return other

    def drop(self, rows: Ints, team: Team) -> None:
        if len(rows):
            self.reorder(np.delete(np.arange(self.count, dtype=np.uint32), rows), team)

    def some_blocks(self, names: Sequence[str]) -> SomeBlocks:
        """Return up to four blocks for `pack_row`, which goes by the length of a line and never reaches the filling."""
        a, b, c, d = *map(self.blocks.__getitem__, names), *[self._spare] * (_AT_ONCE - len(names))
        return a, b, c, d

    def pack(self, rows: Ints, names: Sequence[str] | None = None) -> Floats:
        """Make a message with a line for each row, from the blocks of these names or from all."""
        names = names or list(self.blocks)
        packed, rows = np.empty((len(rows), 3 * len(names))), rows.astype(np.int64, copy=False)
        for first in range(0, len(names), _AT_ONCE):
            _pack(self.some_blocks(names[first : first + _AT_ONCE]), rows, packed, 3 * first)
        return packed

    def unpack(self, packed: Floats, after: int = 0, names: Sequence[str] | None = None) -> None:
        """Put a message from `pack` after this rank's own rows. `count` is the caller's to raise.

        To put it `after` some ghosts too, `reserve` room for all of them first.
        """
        names = names or list(self.blocks)
        self.reserve(self.count + after + len(packed))
        for first in range(0, len(names), _AT_ONCE):
            _unpack(packed, 3 * first, self.some_blocks(names[first : first + _AT_ONCE]), self.count + after)

    def reorder(self, order: Ints, team: Team) -> None:
        """Keep the rows that `order` names, in that order."""
        for name, block in self.blocks.items():
            team.run(_gather, block, order, self._spare, items=len(order))
            self.blocks[name], self._spare = self._spare, block
        self.count, self.has_accelerations = len(order), False
        self._refresh()

    def _refresh(self) -> None:
        if self._lent is not None:
            for array in self._lent.arrays().values():
                array.flags.writeable = False
            self._lent = None
        mass, radius, id_bits = self.blocks["traits"]
        self.bodies = Bodies(self.blocks["position"], self.blocks["velocity"], mass, radius, id_bits.view(np.int64))
        is_test, passes, pulling_mass = self.blocks.get("marks", _NO_MARKS)
        self.marks = Marks(is_test.view(np.int64), passes.view(np.int64), pulling_mass)
        self.has_marks = "marks" in self.blocks
        self.sources = self.bodies._replace(mass=pulling_mass) if self.has_marks else self.bodies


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
    """Prefetch rows ahead of work that takes them in too irregular an order for the CPU to see them coming."""
    for axis in range(3):
        fetch(bodies.position[axis][first:last])
        fetch(bodies.velocity[axis][first:last])
    fetch(bodies.mass[first:last])
    fetch(bodies.radius[first:last])


@inline
def prefetch_row(bodies: Bodies, more: Floats, row: int) -> None:
    for axis in range(3):
        prefetch(bodies.position[axis], row)
        prefetch(bodies.velocity[axis], row)
    prefetch(bodies.mass, row)
    prefetch(bodies.radius, row)
    for line in more:
        prefetch(line, row)


@inline
def pack_row(blocks: SomeBlocks, row: int, line: Floats) -> None:
    for b, block in enumerate(blocks):
        if 3 * b < len(line):
            for axis in range(3):
                line[3 * b + axis] = block[axis, row]


@inline
def unpack_row(line: Floats, blocks: SomeBlocks, row: int) -> None:
    for b, block in enumerate(blocks):
        if 3 * b < len(line):
            for axis in range(3):
                block[axis, row] = line[3 * b + axis]


@kernel
def _pack(blocks: SomeBlocks, rows: Ints, packed: Floats, start: int) -> None:
    for k, row in enumerate(rows):
        pack_row(blocks, row, packed[k][start:])


@kernel
def _unpack(packed: Floats, start: int, blocks: SomeBlocks, first: int) -> None:
    for k in range(len(packed)):
        unpack_row(packed[k][start:], blocks, first + k)
