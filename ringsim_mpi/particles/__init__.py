"""Users see particles as a set of numpy arrays."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.kernels import Floats, Ints

MARKS = ("test", "collisionless")


@dataclass(init=False, eq=False)
class Particles:
    """A set of particles holds arrays: vectors have shape (n, 3), the rest (n,).

    `mass` and `radius` may be single numbers. Without `id`, particles are numbered from 0. Arrays of the right
    type are used as they are, not copied. A `test` particle feels gravity but exerts none, and a `collisionless`
    one passes through all others. A row number, a slice, a mask or an array of row numbers picks some particles.
    As in numpy, the last two give a copy.
    """

    __slots__ = ("__dict__", "__weakref__", "_label", "_was_given_ids")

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
        self._was_given_ids = id is not None
        self._label: Any = None
        """Particles that were taken from a run remember it here, for `io/origin.py`."""

    def __len__(self) -> int:
        return len(self.id)

    def __getitem__(self, rows: Any) -> "Particles":
        """Return the particles that a row number, a slice, a mask or an array of row numbers picks."""
        if isinstance(rows, int | np.integer):
            if not -len(self) <= rows < len(self):
                raise IndexError(f"there is no row {rows} among {len(self)} particles")
            rows = slice(rows, rows + 1 or None)
        picked = self._kind_of_pick(rows)(**{name: array[rows] for name, array in self.arrays().items()})
        picked._label = self._label
        return picked

    def _kind_of_pick(self, rows: Any) -> type["Particles"]:
        return Particles

    def arrays(self) -> dict[str, Any]:
        """Return the fields that are present, by name."""
        return {name: array for name in FIELDS if (array := getattr(self, name)) is not None}


def has_own_ids(particles: Particles) -> bool:
    return particles._was_given_ids or not np.array_equal(particles.id, np.arange(len(particles)))


FIELDS = tuple(field.name for field in fields(Particles))


class LentParticles(Particles):
    """Lent particles are views of a simulation's own arrays. Assigning to a field writes into them."""

    def __setattr__(self, name: str, values: Any) -> None:
        if name in Particles.__slots__ or (name in FIELDS and name not in vars(self)):
            super().__setattr__(name, values)
        elif name not in FIELDS:
            raise AttributeError(f"particles have no {name}; their fields are {', '.join(FIELDS)}")
        elif (array := getattr(self, name)) is None:
            raise InputError(f"these particles have no {name}: start the simulation from Particles(..., {name}=0)")
        elif not array.flags.writeable:
            raise InputError("the rows have moved since these particles were fetched: fetch sim.particles again")
        else:
            try:
                array[...] = values
            except (TypeError, ValueError) as error:
                raise InputError(f"cannot assign to the particles' {name}: {error}") from None

    def _kind_of_pick(self, rows: Any) -> type[Particles]:
        return LentParticles if isinstance(rows, slice) else _CopiedParticles


class _CopiedParticles(Particles):
    """A mask or an array of row numbers picks a copy from `LentParticles`, as in numpy."""

    def __setattr__(self, name: str, values: Any) -> None:
        if name in vars(self):
            advice = f"to change the simulation, write sim.particles.{name}[rows] = ..."
            warn("copied-particles", f"sim.particles[rows] is a copy unless rows is a number or a slice: {advice}")
        super().__setattr__(name, values)


def concatenate(parts: list[Particles]) -> Particles:
    return Particles(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in parts[0].arrays()})


def first_fault(particles: Particles) -> tuple[int, str] | None:
    """Return the first row that no simulation can take, and what is wrong with it."""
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
