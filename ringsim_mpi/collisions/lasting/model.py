"""A step of lasting contacts finds the near pairs, bounces the impacts, solves the rest, and eases what is left."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from ringsim_mpi.collisions.cohesion import strength_of
from ringsim_mpi.collisions.hard import HardSpheres
from ringsim_mpi.collisions.impact import refusals_of_material
from ringsim_mpi.collisions.lasting.squeezed import HAS_FAILED
from ringsim_mpi.collisions.lasting.step import LastingStep
from ringsim_mpi.collisions.model import ContactFigures, Fault
from ringsim_mpi.collisions.rebound import Paths, Rebound
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.rolling import resists_turning
from ringsim_mpi.kernels import kernel
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_ALLOWED_AT_START, _SUNKEN = 0.02, 0.1
"""An overlap, over the smaller radius, is allowed at the start up to the first, and sunken beyond the second."""
_MOST_SUNKEN = 0.01
_MOST_PULL_IN_A_STEP = 0.008
"""A bond's acceleration times the squared step may be this share of a radius, which is four times a bond's range."""


class LastingSpheres(HardSpheres):
    can_rest = True
    laws = ("cohesion", "rolling_friction", "twisting_friction")
    on_overlaps = "separate"
    _skin_factor = 1.03
    """Pairs are near if they would overlap with radii this many times as large."""
    _step: LastingStep
    _bond_strength: float

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._step = LastingStep(settings, self._surface, self.neighbours, self._resolver)
        self._bond_strength = strength_of(settings)

    @classmethod
    def refusals(cls, settings: Collisions) -> Iterator[str]:
        yield from refusals_of_material(settings)
        if resists_turning(settings) and (settings.tangential_restitution == 1 or settings.friction == 0):
            key = "rolling_friction" if settings.rolling_friction else "twisting_friction"
            yield f"collisions.{key} needs rough spheres: a tangential_restitution below 1, and a friction above 0"

    @classmethod
    def faults(cls, settings: Collisions, figures: ContactFigures) -> Iterator[Fault]:
        if figures.has_crushed:
            crushed = "lasting contacts cannot hold a small grain between far heavier bodies, and it is crushed"
            yield Fault("crushed", f"{crushed}: keep sizes within 20 to 1, or")
        yield from super().faults(settings, figures)
        if figures.sunken_share > _MOST_SUNKEN:
            yield Fault("overlap", "lasting contacts cannot bear their load, and many spheres sink:")

    @classmethod
    def overlap_allowed(cls, settings: Collisions, is_own_state: bool) -> float:
        return _ALLOWED_AT_START

    @classmethod
    def bytes_a_particle(cls, settings: Collisions) -> int:
        rough, cohesive = settings.tangential_restitution != 1, settings.cohesion > 0
        return 370 + 250 * rough + 200 * resists_turning(settings) + 60 * cohesive

    def state(self) -> dict[str, Any]:
        return {"rounds": self._step.agreed, "crushed": self.has_crushed()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self._step.agreed = state.get("rounds", (0, 0))
        self._step.flags[HAS_FAILED] = state.get("crushed", False)

    @kernel
    def collide(self, step: int, time: float, dt: float) -> None:
        space, box = self._space, self._space.box
        look_back = dt * self._follows_paths
        is_fast = self._follows_paths and self._flights.has_fast_ones(time, dt)
        if not self.neighbours.try_passes(time, look_back, self._skin_factor, is_fast):
            look_back = self._flights.play(self, step, time, dt)
            if not self._flights.has_listed:
                self.neighbours.find_passes(time, look_back, self._skin_factor)
        self.neighbours.put_in_row_order()
        space.watch.stamp(SEARCH)
        self.tally.begin_step()
        paths = Paths(box.lattice(time), dt, box.omega, box.omega_z, space.store.acceleration.values)
        surface = self._surface.with_spins(space.store.spin.values)
        self._step.take(step, time, Rebound(self._restitution, surface, paths, look_back > 0))
        space.watch.stamp(COLLISIONS)

    @kernel
    def longest_step(self) -> float:
        """Keep the sweeps' error, a share of a bond's impulse, from becoming much of its range and so breaking it."""
        if not self._bond_strength:
            return math.inf
        bodies = self._space.store.bodies
        lightness = 0.0
        for row in range(self._space.store.count):
            if bodies.mass[row] > 0.0:
                lightness = max(lightness, bodies.radius[row] / bodies.mass[row])
        return math.sqrt(_MOST_PULL_IN_A_STEP / (self._bond_strength * self._space.wire.largest(lightness) / 2))

    @kernel
    def sunken_share(self) -> float:
        return self._space.wire.total(self._step.count_deeper(_SUNKEN)) / max(self._space.total, 1)

    @kernel
    def has_crushed(self) -> bool:
        return bool(self._step.flags[HAS_FAILED])
