"""Particles move little in a step, so their trees, owners and neighbour lists are kept for a cycle of several.

The trees are built from reference positions, where straight paths will have taken the particles at the cycle's middle.
Those are saved, so that the same trees can be built again after a look at the particles, or a restart.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ringsim_mpi.domain.boundary import wrap_positions
from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.kernels import Floats, method
from ringsim_mpi.kernels.simd import sqrt, where
from ringsim_mpi.kernels.triples import ZERO, Triple, add_scaled, difference, dot, load_triple, store_triple
from ringsim_mpi.particles.passes import Rows
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.held_gravity import HeldGravity
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import REFERENCE


class CyclePlan(NamedTuple):
    steps: int = 1
    holds_gravity: bool = False


def saved_plan(state: Mapping[str, Any]) -> CyclePlan:
    return CyclePlan(*state["cycle"]["plan"]) if "cycle" in state else CyclePlan()


class Cycle:
    """Cycles start at multiples of the plan's steps. After an edit or a loss, the rest of one is predicted again."""

    def __init__(self, system: ParticleSystem, scenario: Scenario, plan: CyclePlan) -> None:
        self._system, self._space, self._dt, self.plan = system, system.space, scenario.dt, plan
        self._gravity = HeldGravity(system, scenario) if plan.holds_gravity else None
        self._middle, self._end, self._losses = 0.0, 0, 0
        system.held_gravity = self._gravity.accelerate if self._gravity else None
        system.store.add_block(REFERENCE)

    def note_edit(self) -> None:
        """Note that particles have been changed from outside. All ranks must be told."""
        self._end = 0

    def keep_trees(self, steps: int) -> None:
        """Have the trees for the step that follows so many others."""
        if steps >= self._valid_end():
            self._end, self._losses = steps - steps % self.plan.steps + self.plan.steps, self._space.losses.count
            self._middle = 0.5 * (steps + self._end) * self._dt
            self._predict(steps * self._dt)
        self._space.keep_trees(self._middle, until=(self._end + 0.01) * self._dt)

    def state(self) -> dict[str, Any]:
        return {"cycle": {"plan": list(self.plan), "middle": self._middle, "end": self._valid_end()}}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._middle, self._end = state["cycle"]["middle"], state["cycle"]["end"]
        self._losses = self._space.losses.count

    def _valid_end(self) -> int:
        return self._end if self._space.losses.count == self._losses else 0

    def _predict(self, time: float) -> None:
        system, space, store = self._system, self._space, self._system.store
        with space.watch.phase("tree build"):
            centre = None if system.central_id is None else system.find_centre()
            focus, mu = (centre.position, system.G * centre.mass) if centre else (ZERO, 0.0)
            system.apply(_ToCycleMiddle(store.blocks[REFERENCE], self._middle - time, space.box.flow(time), focus, mu))
            wrap_positions(store, store.blocks[REFERENCE], space.box, self._middle, space.team)
        with space.at_reference(self._middle):
            if self._gravity:
                self._gravity.find(self._middle)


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
