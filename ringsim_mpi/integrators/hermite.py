"""The fourth-order Hermite scheme (Makino & Aarseth 1992) predicts, finds acceleration and jerk once, and corrects."""

from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import kernel, method
from ringsim_mpi.kernels.triples import add, add_scaled, difference, load_triple, scaled, store_triple
from ringsim_mpi.particles.passes import Rows


class _Predict(NamedTuple):
    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        dt, velocity = self.dt, load_triple(rows.velocity, start)
        acceleration, jerk = load_triple(rows.memory, start), load_triple(rows.memory[3:], start)
        mean_velocity = add_scaled(velocity, add_scaled(acceleration, jerk, dt / 3), dt / 2)
        store_triple(rows.position, start, add_scaled(load_triple(rows.position, start), mean_velocity, dt))
        store_triple(rows.velocity, start, add_scaled(velocity, add_scaled(acceleration, jerk, dt / 2), dt))


class _Correct(NamedTuple):
    """The corrector turns the prediction into the time-symmetric rule, whose position uses the corrected velocity."""

    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        dt, memory = self.dt, rows.memory
        new_acceleration, new_jerk = load_triple(rows.acceleration, start), load_triple(rows.jerk, start)
        if dt:
            gain, jerk = difference(new_acceleration, load_triple(memory, start)), load_triple(memory[3:], start)
            faster = scaled(add_scaled(gain, add_scaled(new_jerk, jerk, 5.0), -dt / 6), dt / 2)
            farther = add_scaled(scaled(faster, dt / 2), add_scaled(gain, jerk, -dt), -dt * dt / 12)
            store_triple(rows.position, start, add(load_triple(rows.position, start), farther))
            store_triple(rows.velocity, start, add(load_triple(rows.velocity, start), faster))
        store_triple(memory, start, new_acceleration)
        store_triple(memory[3:], start, new_jerk)


class Hermite(Integrator):
    @kernel
    def prime(self, system: System, time: float) -> None:
        system.accelerate_with_jerk(time)
        system.apply(_Correct(0.0))

    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        system.apply(_Predict(dt))
        system.accelerate_with_jerk(time + dt)
        system.apply(_Correct(dt))
        return dt


HERMITE = Scheme(Hermite, order=4, memory=("acceleration", "jerk"), needs_jerk=True, kick_weights=(1 / 6, 2 / 3, 1 / 6))
