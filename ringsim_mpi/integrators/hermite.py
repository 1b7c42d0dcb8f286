"""The fourth-order Hermite scheme (Makino & Aarseth 1992) predicts, finds acceleration and jerk once, and corrects."""

from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Scheme, System
from ringsim_mpi.kernels import method
from ringsim_mpi.kernels.triples import add, add_scaled, difference, load_triple, scaled, store_triple
from ringsim_mpi.particles.passes import Rows
from ringsim_mpi.particles.store import TRANSIENT


class _Predict(NamedTuple):
    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        dt, velocity = self.dt, load_triple(rows.velocity, start)
        acceleration, jerk = load_triple(rows.memory[0], start), load_triple(rows.memory[1], start)
        mean_velocity = add_scaled(velocity, add_scaled(acceleration, jerk, dt / 3), dt / 2)
        store_triple(rows.position, start, add_scaled(load_triple(rows.position, start), mean_velocity, dt))
        store_triple(rows.velocity, start, add_scaled(velocity, add_scaled(acceleration, jerk, dt / 2), dt))


class _Correct(NamedTuple):
    """The corrector turns the prediction into the time-symmetric rule, whose position uses the corrected velocity."""

    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        dt, memory = self.dt, rows.memory
        new_acceleration, new_jerk = load_triple(memory[2], start), load_triple(memory[3], start)
        if dt:
            gain, jerk = difference(new_acceleration, load_triple(memory[0], start)), load_triple(memory[1], start)
            faster = scaled(add_scaled(gain, add_scaled(new_jerk, jerk, 5.0), -dt / 6), dt / 2)
            farther = add_scaled(scaled(faster, dt / 2), add_scaled(gain, jerk, -dt), -dt * dt / 12)
            store_triple(rows.position, start, add(load_triple(rows.position, start), farther))
            store_triple(rows.velocity, start, add(load_triple(rows.velocity, start), faster))
        store_triple(memory[0], start, new_acceleration)
        store_triple(memory[1], start, new_jerk)


class Hermite(NamedTuple):
    dt: float

    @method
    def prime(self, system: System, time: float) -> None:
        system.accelerate_with_jerk(time)
        system.apply(_Correct(0.0))

    @method
    def step(self, system: System, time: float) -> float:
        system.apply(_Predict(self.dt))
        system.accelerate_with_jerk(time + self.dt)
        system.apply(_Correct(self.dt))
        return self.dt


_MEMORY = "acceleration", "jerk", f"{TRANSIENT}new acceleration", f"{TRANSIENT}new jerk"
HERMITE = Scheme(
    lambda settings: Hermite(settings.dt), order=4, memory=_MEMORY, needs_jerk=True, kick_weights=(1 / 6, 2 / 3, 1 / 6)
)
