"""Each rank keeps its particles in a store, as a structure of arrays."""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import NO_FLOATS, NO_INTS, NO_TABLE, Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import with_room_to_spare
from ringsim_mpi.kernels.intrinsics import fetch, prefetch
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.particles import MARKS, LentParticles, Particles
from ringsim_mpi.particles.blocks import Block, Blocks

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
REFERENCE = "reference_position"
"""The trees are built from the positions in this block, which a restart can repeat."""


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


COLLISIONLESS, HIDDEN = 1, 1 << 8
"""`HIDDEN` acts like `COLLISIONLESS`, but is neither shown nor saved."""


class ParticleStore(Compiled):
    """A store holds one rank's particles: `count` rows of its own, then room for ghosts.

    Python knows the blocks that migrate by name, as `blocks` of three lines each. Snapshots hold them so.
    """

    count: int
    capacity: int
    bodies: Bodies = Bodies(NO_TABLE, NO_TABLE, NO_FLOATS, NO_FLOATS, NO_INTS)
    marks: Marks = Marks(NO_INTS, NO_INTS)
    position: Block
    velocity: Block
    traits: Block
    reference: Block
    spin: Block = Block()
    acceleration: Block
    """Accelerations do not move with the rows, and are 0 after a rebuild."""
    jerk: Block
    pulling: Block
    """The masses as self-gravity sees them, which are 0 for test particles and for the central body."""
    everything: Blocks
    motion: Blocks
    """The position, the velocity, and any spin."""
    central_id: int = -1
    """This particle's pull is found apart from the others'."""

    def __init__(self) -> None:
        self._named: dict[tuple[str, ...], Block] = {}
        self._scratch: weakref.WeakSet[Block] = weakref.WeakSet()
        self.lent: Particles | None = None
        self.acceleration = self.scratch(3)
        self.jerk = self.scratch(3)
        self.pulling = self.scratch(1)
        for name in ("position", "velocity", "traits", REFERENCE):
            self._named[name,] = Block(3, LANES)
        self.position, self.velocity, self.traits, self.reference = self._named.values()
        self._refresh()

    def view(self) -> Particles:
        """Return this rank's particles, sharing memory with the store."""
        own = slice(self.count)
        bodies, spin = self.bodies, self.blocks.get("spin")
        marks = dict(zip(MARKS, self.marks)) if "marks" in self.blocks else {}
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
        if self.lent is None:
            self.lent = LentParticles(**self.view().arrays())
        return self.lent

    def recall(self) -> None:
        """Make what was lent refuse changes, as rows are about to move."""
        if self.lent is not None:
            for array in self.lent.arrays().values():
                array.flags.writeable = False
            self.lent = None

    @inline
    def sources(self, at: Block) -> Bodies:
        """Return the bodies as self-gravity sees them, at these positions."""
        return Bodies(at.values, self.bodies.velocity, self.pulling.values[0], self.bodies.radius, self.bodies.id)

    @kernel
    def find_pulling_masses(self) -> None:
        bodies = self.bodies
        is_test = self.marks.is_test
        pulling = self.pulling.values[0]
        for row in range(unsigned(self.count)):
            is_apart = bodies.id[row] == self.central_id or (len(is_test) > 0 and is_test[row] != 0)
            pulling[row] = 0.0 if is_apart else bodies.mass[row]

    @inline
    def reserve(self, rows: int) -> None:
        """Make room for so many rows, keeping this rank's own."""
        if rows > self.capacity:
            self.resize(rows)

    def resize(self, rows: int) -> None:
        if rows > MAX_ROWS:
            raise InputError(f"one rank would hold {rows:,} particles, but the limit is {MAX_ROWS:,}")
        length = with_room_to_spare(rows)
        self.capacity = length - LANES
        self.blocks: dict[str, Floats] = {}
        self.bodies = ParticleStore.bodies  # So that each block is freed as soon as it has been copied.
        for block in (*self._named.values(), *self._scratch):
            block.resize(length, self.count)
        self._refresh()

    def scratch(self, lines: int) -> Block:
        """Return a block that grows with the store, but neither migrates nor is saved."""
        block = Block(lines, self.capacity + LANES)
        self._scratch.add(block)
        return block

    def block(self, *names: str) -> Block:
        """Return one block with the three lines of each name, which are zero if new. All ranks must ask for it."""
        if names not in self._named:
            joined = Block(3 * len(names), self.capacity + LANES)
            for place, name in enumerate(names):
                if name in self.blocks:
                    joined.values[3 * place : 3 * place + 3, : self.count] = self.blocks[name][:, : self.count]
            self.remove_blocks(names)
            self._named[names] = joined
            self._refresh()
        return self._named[names]

    def add_block(self, name: str) -> Floats:
        return self.blocks[name] if name in self.blocks else self.block(name).values

    def remove_blocks(self, names: Sequence[str]) -> None:
        self._named = {key: block for key, block in self._named.items() if not set(key) & set(names)}
        self._refresh()

    def agree_on_blocks(self, everyones: list[list[str]]) -> None:
        """Given the names of every rank's blocks, have them all, and in the order in which the others will."""
        self._named = {(name,): self.block(name) for names in everyones for name in names}
        self._refresh()

    def saved_blocks(self) -> dict[str, Floats]:
        """Return this rank's rows, shape (n, 3), of the blocks that `view` does not show and a restart needs."""
        shown = ("position", "velocity", "traits", "spin", "marks")
        hidden = [name for name in self.blocks if name not in shown and not name.startswith(TRANSIENT)]
        return {name: self.blocks[name][:, : self.count].T for name in sorted(hidden)}

    def append(self, particles: Particles) -> None:
        if particles.spin is not None:
            self.add_block("spin")
        if particles.test is not None or particles.collisionless is not None:
            self.add_block("marks")
        rows = slice(self.count, self.count + len(particles))
        self.recall()
        self.reserve(rows.stop)
        for block in self.blocks.values():
            block[:, rows] = 0.0
        self.count = rows.stop
        for name, array in self.view().arrays().items():
            given = getattr(particles, name)
            array[rows] = 0.0 if given is None else given

    def extend(self, other: "ParticleStore") -> None:
        """Append another store's rows, and add any blocks that only it has."""
        for name in other.blocks:
            self.add_block(name)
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
        other.reserve(len(packed))
        other.everything.unpack(packed, 0)
        other.count = len(packed)
        return other

    def drop(self, rows: Ints) -> None:
        if len(rows):
            self.recall()
            kept = np.delete(np.arange(self.count), rows)
            for line in (line for block in (*self.blocks.values(), self.pulling.values) for line in block):
                line[: len(kept)] = line[kept]
            self.count = len(kept)

    def pack(self, rows: Ints) -> Floats:
        """Make a message with a line for each of these rows."""
        packed = np.empty((len(rows), self.everything.width))
        self.everything.pack(rows.astype(np.int64), packed)
        return packed

    def _refresh(self) -> None:
        self.recall()
        self.blocks = {
            name: block.values[3 * place : 3 * place + 3]
            for names, block in self._named.items()
            for place, name in enumerate(names)
        }
        mass, radius, _ = self.traits.values
        self.bodies = Bodies(self.position.values, self.velocity.values, mass, radius, self.traits.ints[2])
        if marks := self._named.get(("marks",)):
            self.marks = Marks(*marks.ints[:2])
        self.spin = self._named.get(("spin",), self.spin)
        self.everything = Blocks(*self._named.values())
        self.motion = Blocks(self.position, self.velocity, self.spin)


@inline
def fetch_rows(bodies: Bodies, first: int, last: int) -> None:
    """Prefetch rows ahead of work that takes them in too irregular an order for the CPU to see them coming."""
    for axis in range(3):
        fetch(bodies.position[axis][first:last])
        fetch(bodies.velocity[axis][first:last])
    fetch(bodies.mass[first:last])
    fetch(bodies.radius[first:last])


@inline
def prefetch_row(bodies: Bodies, row: int) -> None:
    for axis in range(3):
        prefetch(bodies.position[axis], row)
        prefetch(bodies.velocity[axis], row)
    prefetch(bodies.mass, row)
    prefetch(bodies.radius, row)
