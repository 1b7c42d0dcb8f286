"""Particles move little in a step, so their trees, owners and neighbour lists are kept for a cycle of several.

The trees are built from reference positions, where straight paths will have taken the particles at the cycle's middle.
Those are saved, so that the same trees can be built again after a restart.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.kernels import Compiled, Floats, inline, kernel, method
from ringsim_mpi.kernels.simd import sqrt, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, difference, dot, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows
from ringsim_mpi.step.system import ParticleSystem

_STEPS_IF_FEW = 256
"""A few particles use no trees, so their cycle may be long."""


class CyclePlan(NamedTuple):
    steps: int = 1
    holds_gravity: bool = False


def saved_plan(state: Mapping[str, Any]) -> CyclePlan:
    return CyclePlan(*state["cycle"]["plan"]) if "cycle" in state else CyclePlan()


class Cycle(Compiled):
    """Cycles start at multiples of the plan's steps. After an edit or a loss, the rest of one is predicted again.

    In a cycle of one step, each substep has trees of its own.
    """

    plan: CyclePlan
    end: int
    """The cycle ends when this many steps have been taken."""
    _system: ParticleSystem
    _step_length: float
    """The length is 0 if steps vary."""

    def __init__(self, system: ParticleSystem, plan: CyclePlan, step_length: float) -> None:
        self.plan = plan
        self._system = system
        self._step_length = step_length

    @inline
    def keep_trees(self, steps: int, time: float, dt: float) -> None:
        """Have the trees for the step, or the substep, that follows so many steps."""
        if steps >= self.end or not self._system.space.kept_until:
            self._begin(steps, time, dt)

    def state(self) -> dict[str, Any]:
        return {"cycle": {"plan": list(self.plan), "end": self.end}}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.end = state.get("cycle", {}).get("end", 0)

    @kernel
    def _begin(self, steps: int, time: float, dt: float) -> None:
        system, space = self._system, self._system.space
        if not space.has_trees:
            space.boundary.wrap(time)
            space.recount()
        uses_trees = self.plan.holds_gravity or not space.is_gathered
        length = self.plan.steps if uses_trees else _STEPS_IF_FEW
        self.end = steps - steps % length + length
        until = self.end * self._step_length if self._step_length else time + (self.end - steps) * dt
        ahead = 0.5 * (until - time if length > 1 else dt) if uses_trees and self._step_length else 0.0
        focus, mu = ZERO, 0.0
        if system.central_id >= 0:
            centre = system.find_centre()
            focus, mu = centre.position, system.G * centre.mass
        system.apply(_ToCycleMiddle(space.store.reference.values, ahead, space.box.flow(time), focus, mu))
        space.build(time + ahead, until if length > 1 else 0.0)
        if system.gravity and self.plan.holds_gravity:
            system.gravity.hold(time + ahead)
            if system.central_id >= 0:
                system.gravity.turn_held(add_scaled(focus, system.find_centre().velocity, ahead))


class _ToCycleMiddle(NamedTuple):
    """Paths are straight, but for the pull that the mean flow or the central body gives to all neighbours alike."""

    reference: Floats
    ahead: float
    flow: Flow
    focus: Triple
    mu: float

    @method
    def act(self, rows: Rows, start: int) -> None:
        position = load_triple(rows.position, start)
        apart = difference(position, self.focus)
        distance2 = dot(apart, apart)
        inward = where(distance2 > 0.0, self.mu / (distance2 * sqrt(distance2)), 0.0)
        pull = add_scaled(self.flow.pull_at(position), apart, -inward)
        velocity = add_scaled(load_triple(rows.velocity, start), pull, 0.5 * self.ahead)
        store_triple(self.reference, start, add_scaled(position, velocity, self.ahead))
