"""Particles as users see them, and as a rank stores them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ringsim_mpi.errors import InputError
from ringsim_mpi.jit import Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.parallel.team import Team, share
from ringsim_mpi.simd import LANES

MAX_ROWS = 2**31 - 2**20
"""Rows on one rank are numbered with 32 bits."""
TRANSIENT = "~"
"""Starts the name of a block that means nothing between steps, and is not saved."""
MARKS = ("test", "collisionless")
"""The first two rows of the block "marks", in the lowest byte of each entry. Its third is `sources.mass`."""


@dataclass(init=False, eq=False)
class Particles:
    """A set of particles: vectors have shape (n, 3), the rest (n,).

    `mass` and `radius` may be single numbers. Without `id`, particles are numbered from 0. Arrays of the right
    type are used as they are, not copied. A `test` particle feels gravity but exerts none, and a `collisionless`
    one passes through all others.
    """

    position: Floats
    velocity: Floats
    mass: Floats
    radius: Floats
    id: Ints
    spin: Floats | None
    test: NDArray[np.bool_] | None
    collisionless: NDArray[np.bool_] | None

    def __init__(
        self,
        *,
        position: ArrayLike,
        velocity: ArrayLike = 0.0,
        mass: ArrayLike = 0.0,
        radius: ArrayLike = 0.0,
        id: ArrayLike | None = None,
        spin: ArrayLike | None = None,
        test: ArrayLike | None = None,
        collisionless: ArrayLike | None = None,
    ) -> None:
        count = len(np.atleast_1d(position))
        self.position = _column("position", position, (count, 3))
        self.velocity = _column("velocity", velocity, (count, 3))
        self.mass = _column("mass", mass, (count,))
        self.radius = _column("radius", radius, (count,))
        self.id = np.arange(count) if id is None else _ids(id, count)
        self.spin = None if spin is None else _column("spin", spin, (count, 3))
        self.test = None if test is None else _marks("test", test, count)
        self.collisionless = None if collisionless is None else _marks("collisionless", collisionless, count)

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: Any) -> "Particles":
        """The particles that a slice, a mask or an array of row numbers picks."""
        return Particles(**{name: array[rows] for name, array in self.arrays().items()})

    def arrays(self) -> dict[str, Any]:
        """The fields that are present, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}


def concatenate(parts: list[Particles]) -> Particles:
    return Particles(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in parts[0].arrays()})


def first_fault(particles: Particles) -> tuple[int, str] | None:
    """The first row that no simulation can take, and what is wrong with it."""
    faults = []
    for name, array in particles.arrays().items():
        bad = ~np.isfinite(array)
        if name in ("mass", "radius", "id"):
            bad |= array < 0
        if bad.any():
            index = np.unravel_index(np.argmax(bad), bad.shape)
            need = "must not be negative" if np.isfinite(array[index]) else "must be a finite number"
            faults.append((int(index[0]), f"{name} is {array[index]}, but {need}"))
    return min(faults, default=None)


def _column(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"particle {name} must be an array of numbers: {error}") from None
    if array.ndim == 0:
        return np.full(shape, array)
    if array.shape != shape and (array.size or shape[0]):
        raise InputError(f"particle {name} has shape {array.shape}, but {shape} is needed")
    return array.reshape(shape)


def _marks(name: str, values: ArrayLike, count: int) -> NDArray[np.bool_]:
    if isinstance(values, np.ndarray) and values.dtype == np.bool_ and values.shape == (count,):
        return values
    numbers = _column(name, values, (count,))
    if len(others := numbers[(numbers != 0) & (numbers != 1)]):
        raise InputError(f"particle {name} must be 0 or 1, not {others[0]:g}")
    return numbers.astype(np.bool_)


def _ids(values: ArrayLike, count: int) -> Ints:
    array = np.asarray(values)
    if array.shape != (count,):
        raise InputError(f"particle id has shape {array.shape}, but {(count,)} is needed")
    if array.dtype.kind not in "iu" and not (array.dtype.kind == "f" and np.all(array % 1 == 0)):
        raise InputError("particle ids must be whole numbers")
    return array.astype(np.int64, copy=False)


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
    spare block rather than a second copy of everything.
    """

    def __init__(self) -> None:
        self.count = 0
        self.blocks = {name: np.zeros((3, LANES)) for name in ("position", "velocity", "traits")}
        self.spare = np.zeros((3, LANES))
        """Free for results, such as accelerations, until the next `reorder` or `reserve`."""
        self.central_id = -1
        """A particle whose pull is found apart from the others'. It needs the block "marks"."""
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

    def update_sources(self) -> None:
        """Bring `sources` up to date: the bodies as self-gravity sees them, test particles and centre massless."""
        if "marks" in self.blocks:
            _find_sources(
                self.bodies, self.count, self.blocks["marks"][0].view(np.int64), self.central_id, self.sources
            )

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
        self.count = rows.stop
        for name, array in self.view().arrays().items():
            given = getattr(particles, name)
            array[rows] = 0.0 if given is None else given

    def pack(self, rows: Ints) -> Floats:
        """Whole rows as a message, one particle a row."""
        packed = np.empty((len(rows), self.packed_width))
        _pack(tuple(self.blocks.values()), rows.astype(np.int64, copy=False), packed)
        return packed

    def unpack(self, packed: Floats) -> None:
        """Put a message from `pack` after this rank's own rows. `count` is the caller's to raise."""
        self.reserve(self.count + len(packed))
        _unpack(packed, tuple(self.blocks.values()), self.count)

    def reorder(self, order: Ints, team: Team) -> None:
        """Keep the rows that `order` names, in that order."""
        for name, block in self.blocks.items():
            team.run(_gather, block, order, self.spare, items=len(order))
            self.blocks[name], self.spare = self.spare, block
        self.count = len(order)
        self._refresh()

    def _refresh(self) -> None:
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
        target[0, row], target[1, row], target[2, row] = (
            source[0, origin],
            source[1, origin],
            source[2, origin],
        )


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
