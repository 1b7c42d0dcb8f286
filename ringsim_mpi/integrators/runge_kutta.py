"""The classical fourth-order Runge-Kutta method (Kutta 1901) moves all particles together at each stage."""

from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import Floats, inline, kernel, method
from ringsim_mpi.kernels.triples import Triple, add, add_scaled, load_triple, scaled, store_triple
from ringsim_mpi.particles.passes import Rows
from ringsim_mpi.particles.store import TRANSIENT

_TIMES = (0.0, 0.5, 0.5, 1.0, 1.0)
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class _Stage(NamedTuple):
    number: int
    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        velocity, memory = load_triple(rows.velocity, start), rows.memory
        _advance(self, rows.position, velocity, memory, memory[3:], start)
        _advance(self, rows.velocity, load_triple(rows.acceleration, start), memory[6:], memory[9:], start)


@inline
def _advance(stage: _Stage, value: Floats, slope: Triple, first: Floats, gains: Floats, start: int) -> None:
    """Add a stage's slope to the gains, and move the value to where the next stage is taken."""
    gain = scaled(slope, _WEIGHTS[stage.number] * stage.dt)
    if stage.number == 0:
        store_triple(first, start, load_triple(value, start))
    else:
        gain = add(gain, load_triple(gains, start))
    store_triple(gains, start, gain)
    origin = load_triple(first, start)
    is_last = stage.number == len(_WEIGHTS) - 1
    moved = add(origin, gain) if is_last else add_scaled(origin, slope, _TIMES[stage.number + 1] * stage.dt)
    store_triple(value, start, moved)


class RungeKutta(Integrator):
    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        for stage in range(len(_WEIGHTS)):
            system.accelerate(time + _TIMES[stage] * dt)
            system.apply(_Stage(stage, dt))
        return dt


_MEMORY = tuple(f"{TRANSIENT}{part} {of}" for of in ("position", "velocity") for part in ("first", "gain in"))
RUNGE_KUTTA = Scheme(RungeKutta, order=4, memory=_MEMORY, kick_weights=(1 / 6, 2 / 3, 1 / 6))
