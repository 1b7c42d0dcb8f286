"""A moon's wake is damped by the stresses that it raises."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.tally import SUMS
from ringsim_mpi.diagnostics.motion import MotionGauge
from ringsim_mpi.diagnostics.stress import StressGauge
from ringsim_mpi.domain.wave import carry_over
from ringsim_mpi.errors import RingsimError, warn
from ringsim_mpi.kernels import Ints, kernel
from ringsim_mpi.kernels.exact_sum import accumulators
from ringsim_mpi.parallel.stopwatch import WAKE
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class WakeDamping(Operation):
    phase = WAKE
    _motion: MotionGauge
    _stress: StressGauge
    _sums_before: Ints = np.zeros((0, 0), np.int64)
    _watches_images: bool

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.moon is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        scenario, space = parts.scenario, parts.space
        self._motion = MotionGauge(space)
        self._stress = StressGauge(space, scenario, None)  # Nothing under [output] may change a run, such as a cutoff.
        self._sums_before = accumulators(SUMS)
        self._watches_images = scenario.has_gravity and not (scenario.gravity.far_field or space.box.is_thin(0.0))

    def restore(self, state: Mapping[str, Any]) -> None:
        self._contacts.tally.since(self._sums_before, True)

    @kernel
    def after_move(self, step: Step) -> None:
        space, box, time = self._space, self._space.box, step.time
        space.trees(time)
        space.boundary.wrap(time)
        contacts = self._contacts.tally.since(self._sums_before, True)
        motion = self._motion.measure(time, True)
        xx = self._stress.radial(time, motion, contacts, step.dt)
        xy = sum(self._stress.shear(time, motion, contacts, step.dt))
        if math.isfinite(xx + xy):  # A script may have removed all mass.
            old = box.strain(time)
            box.wave = box.wave.pushed(box.omega, time, step.dt, xx / old.squeeze, xy / old.squeeze)
            carry_over(space.store, old, box.strain(time))
        q = box.wave.nonlinearity(box.omega, time)
        has_room = box.lattice(time + step.dt).period_x > 4 * space.largest_radius() * self._contacts.collides
        if not (q < 1 and has_room) or (self._watches_images and box.is_thin(q)):
            self._report(step, q, has_room)

    def _report(self, step: Step, q: float, has_room: bool) -> None:
        box = self._space.box
        when = f"in step {step.number}, {box.omega * step.time / math.tau:.3g} orbits past the moon and at q = {q:.3f}"
        if self._watches_images and box.is_thin(q):
            self._watches_images = False
            if self._space.comm.is_root:
                thin = "the box has become so thin that its long waves feel only a part of their own gravity"
                warn("thin-box", f"{when}, {thin}: leave gravity.far_field on")
        if not q < 1:
            raise RingsimError(f"{when}, streamlines cross, which a patch cannot follow: end the run sooner")
        if not has_room:
            raise RingsimError(f"{when}, the box is under two diameters wide: widen box.size, or end the run sooner")
