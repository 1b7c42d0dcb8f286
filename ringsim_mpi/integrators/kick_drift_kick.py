"""Kick-drift-kick leapfrog takes a fixed step or a time-symmetric variable one.

A step chosen from its start alone makes the energy drift (Skeel 1993). Here it is the mean of what its start and
its end ask for (Hut, Makino & McMillan 1995), which the secant method finds by taking the drift again.
"""

import math
from typing import NamedTuple

from ringsim_mpi.integrators.scheme import Integrator, Scheme, System
from ringsim_mpi.kernels import inline, kernel, method
from ringsim_mpi.kernels.triples import add_scaled, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows

_MOST_RETAKES = 3
_ASYMMETRY = 1e-8
"""A step may differ by this share from the same step taken backward."""


class _Open(NamedTuple):
    """This pass makes the first kick and the drift of a step of `dt`, in place of those made for a step of `taken`."""

    dt: float
    taken: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        before = load_triple(rows.velocity, start)
        after = add_scaled(before, load_triple(rows.memory, start), 0.5 * (self.dt - self.taken))
        origin = add_scaled(load_triple(rows.position, start), before, -self.taken)
        store_triple(rows.position, start, add_scaled(origin, after, self.dt))
        store_triple(rows.velocity, start, after)


class _Close(NamedTuple):
    """This pass makes the last kick, and keeps its acceleration for the next step's first."""

    dt: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        acceleration = load_triple(rows.acceleration, start)
        store_triple(rows.velocity, start, add_scaled(load_triple(rows.velocity, start), acceleration, 0.5 * self.dt))
        store_triple(rows.memory, start, acceleration)


class KickDriftKick(Integrator):
    @kernel
    def prime(self, system: System, time: float) -> None:
        system.accelerate(time)
        system.apply(_Close(0.0))

    @kernel
    def step(self, system: System, time: float, dt: float) -> float:
        longest = dt
        dt = at_start = self._step_asked_for(system, longest, True) if self.tolerance else longest
        taken = last_miss = 0.0
        for retakes in range(_MOST_RETAKES + 1):
            system.apply(_Open(dt, taken))
            system.accelerate(time + dt)
            miss = 0.5 * (at_start + self._step_asked_for(system, longest, False)) - dt if self.tolerance else 0.0
            if not abs(miss) > _ASYMMETRY * dt or miss == last_miss or retakes == _MOST_RETAKES:
                break
            better = dt + (miss * (dt - taken) / (last_miss - miss) if retakes else miss)
            dt, taken, last_miss = min(max(better, 0.5 * at_start), 0.5 * (at_start + longest)), dt, miss
        system.apply(_Close(dt))
        return dt

    @inline
    def _step_asked_for(self, system: System, longest: float, at_start: bool) -> float:
        return 1.0 / math.sqrt(longest**-2.0 + math.sqrt(system.largest_acceleration2(at_start)) / self.tolerance)


KICK_DRIFT_KICK = Scheme(
    KickDriftKick,
    2,
    is_symplectic=True,
    memory=("acceleration",),
    varies_step=True,
    kick_weights=(0.5, 0.0, 0.5),
)
