"""A script's force is written either for arrays of particles or, to be compiled, for one particle."""

import contextlib
import dis
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Compiled, Floats, kernel
from ringsim_mpi.kernels.intrinsics import call_numba
from ringsim_mpi.kernels.user_function import (
    ForceLoop,
    address_of_loop,
    are_alike,
    compiled_loop,
    interpreted_loop,
    warn_of_difference,
)
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies, ParticleStore
from ringsim_mpi.settings.arguments import checked
from ringsim_mpi.tree.space import Space

Force: TypeAlias = Callable[[Particles, float], ArrayLike]

_PARTICLES_TRIED = 64


class ParticleForce:
    """Use this as a decorator of `function(position, velocity, mass, radius, time)`, and pass the result as `force`.

    The function is for one particle. Its `position` and `velocity` are tuples of three numbers, and it returns the
    three components of an acceleration. If it has a sixth parameter, that gets the particle's id. numba compiles it
    for each new simulation, with the values that global names have at that time.
    """

    @checked
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = getattr(function, "py_func", function)
        parameters = list(inspect.signature(self._function).parameters.values())
        self._takes_id = any(each.name == "id" or each.default is each.empty for each in parameters[5:6])
        self._reads_velocity = _reads_second_argument(self._function)
        self._last_values: list[bytes | str] | None = None

    def __call__(self, particles: Particles, time: float) -> ArrayLike:
        """Return the accelerations of some particles, in shape (n, 3), as a force for arrays does."""
        store = ParticleStore()
        store.append(particles)
        if (values := _values_named_by(self._function)) != self._last_values:
            self._last_loop, self._last_values = self._loop_for(store, Comm(), [time]), values
        self._last_loop(0, 1, store.bodies, store.count, float(time), store.acceleration.values)
        return store.acceleration.values[:, : store.count].T

    def _loop_for(self, store: ParticleStore, comm: Comm, times: Sequence[float]) -> ForceLoop:
        """Return the compiled loop, if it gives what Python does for a few of the particles at these times."""
        interpreted = interpreted_loop(self._function, self._takes_id)
        if (compiled := compiled_loop(self._function, self._takes_id, store.bodies)) is None:
            return interpreted
        if comm.total(not _gives_the_same(compiled, interpreted, store, times)):
            warn_of_difference(self._function)
            return interpreted
        return compiled


def _values_named_by(function: Callable[..., Any]) -> list[bytes | str]:
    names = inspect.getclosurevars(function)[:2] if inspect.isfunction(function) else ()
    return [each.tobytes() if isinstance(each, np.ndarray) else repr(each) for part in names for each in part.values()]


def _reads_second_argument(function: Callable[..., Any]) -> bool:
    if not inspect.isfunction(function) or function.__code__.co_argcount < 2:
        return True
    name = function.__code__.co_varnames[1]
    operands = (instruction.argval for instruction in dis.get_instructions(function))
    return any(name in operand if isinstance(operand, tuple) else name == operand for operand in operands)


class OwnForce(Compiled):
    """A script's force, as one simulation uses it. All ranks must make the same calls."""

    reads_velocity: bool
    """The force has looked at the velocities, on this rank."""
    may_talk: bool
    """The force may talk to other ranks, so all of them must call it equally often."""
    _space: Space

    def find(self, position: Block, velocity: Block, time: float, found: Block) -> None:
        """Find the accelerations that this rank's particles would have in some state."""
        raise NotImplementedError


def own_force(force: Force, space: Space, times: Sequence[float]) -> OwnForce:
    """Make a force ready. A compiled one is tried at these times."""
    if not isinstance(force, ParticleForce):
        return _ForArrays(force, space)
    loop = force._loop_for(space.store, space.comm, times)
    return (_CompiledLoop if address_of_loop(loop) else _InterpretedLoop)(loop, force._reads_velocity, space)


class _InterpretedLoop(OwnForce):
    _address: int

    def __init__(self, loop: ForceLoop, reads_velocity: bool, space: Space) -> None:
        self.reads_velocity = reads_velocity
        self._space = space
        self._loop = loop
        self._address = address_of_loop(loop)

    def find(self, position: Block, velocity: Block, time: float, found: Block) -> None:
        store = self._space.store
        self._loop(0, 1, Bodies(position.values, velocity.values, *store.bodies[2:]), store.count, time, found.values)


class _CompiledLoop(_InterpretedLoop):
    @kernel
    def find(self, position: Block, velocity: Block, time: float, found: Block) -> None:
        store = self._space.store
        bodies = Bodies(position.values, velocity.values, store.bodies.mass, store.bodies.radius, store.bodies.id)
        self._space.team.run(store.count, _run_loop, self._address, bodies, store.count, time, found.values)


@kernel
def _run_loop(worker: int, workers: int, address: int, bodies: Bodies, count: int, time: float, found: Floats) -> None:
    call_numba(address, (worker, workers, bodies, count, time, found))


def _gives_the_same(compiled: ForceLoop, interpreted: ForceLoop, store: ParticleStore, times: Sequence[float]) -> bool:
    """Try a few particles as they are, and stirred up. One for which Python has no sure result tells nothing."""
    sample, few = ParticleStore(), store.view()[:: store.count // _PARTICLES_TRIED + 1]
    sample.append(few)
    draws = np.random.default_rng(0).normal(size=(2, len(few), 3))
    sample.append(
        Particles(**few.arrays() | {"position": few.position + draws[0], "velocity": few.velocity + draws[1]})
    )
    results = np.full((3, len(times), sample.count, 3, 1), np.nan)
    for k, time in enumerate(times):
        for row in range(sample.count):
            one = Bodies(*(np.ascontiguousarray(field[..., row : row + 1]) for field in sample.bodies))
            for loop, result in zip((compiled, interpreted, interpreted), results):
                with contextlib.suppress(Exception), np.errstate(all="ignore"):
                    loop(0, 1, one, 1, float(time), result[k, row])
    found, wanted, again = results.reshape(3, -1, 3).transpose(0, 2, 1)
    return are_alike(found, np.where(wanted == again, wanted, np.nan))


class _Watched(Particles):
    """These particles note whether their velocities have been looked at."""

    has_shown_velocity = False

    def __getattribute__(self, name: str) -> Any:
        if name == "velocity":
            self.has_shown_velocity = True
        return super().__getattribute__(name)


class _ForArrays(OwnForce):
    may_talk = True

    def __init__(self, force: Force, space: Space) -> None:
        self._force = force
        self._space = space

    def find(self, position: Block, velocity: Block, time: float, found: Block) -> None:
        store, count = self._space.store, self._space.store.count
        motion = {"position": position.values[:, :count].T, "velocity": velocity.values[:, :count].T}
        particles = _Watched(**store.view().arrays() | motion)
        extra = np.asarray(self._force(particles, time), np.float64)
        if extra.shape not in ((count, 3), (3,)):
            raise InputError(f"the force returned shape {extra.shape}, but {(count, 3)} is needed")
        found.values[:, :count].T[...] = extra
        self.reads_velocity = particles.has_shown_velocity
