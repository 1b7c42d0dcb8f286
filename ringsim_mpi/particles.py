"""Particles as users see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ringsim_mpi.errors import InputError
from ringsim_mpi.jit import Floats, Ints

MARKS = ("test", "collisionless")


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
