"""A moon's wake is damped by the stresses that it raises."""

import math
from collections.abc import Mapping
from typing import Any

from ringsim_mpi.collisions.tally import totals_of
from ringsim_mpi.diagnostics.stress import StressGauge
from ringsim_mpi.domain.wave import carry_over
from ringsim_mpi.errors import RingsimError, warn
from ringsim_mpi.kernels import Ints
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class WakeDamping(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.moon is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        # It takes no cutoff, as nothing under [output] may change a run.
        self._gauge = StressGauge(parts.space, parts.system.G, parts.scenario.gravity, None)
        scenario = parts.scenario
        self._watches_images = scenario.has_gravity and not (scenario.gravity.far_field or parts.space.box.is_thin(0.0))
        self._collides, self._before = parts.contacts.collides, self._sums()

    def restore(self, state: Mapping[str, Any]) -> None:
        self._before = self._sums()

    def _sums(self) -> Ints:
        return self._parts.contacts.tally.over_ranks(self._space.comm)[0]

    def __call__(self, step: Step) -> None:
        space, box = self._space, self._space.box
        space.trees(step.time)
        with space.watch.phase("wake"):
            sums = self._sums()
            contacts, self._before = totals_of(sums - self._before), sums
            old, (xx, xy) = (
                box.strain(step.time),
                self._gauge.both(step.time, contacts if self._collides else None, step.dt),
            )
            if math.isfinite(xx + xy):  # A script may have removed all mass.
                box.wave.push(box.omega, step.time, step.dt, xx / old.squeeze, xy / old.squeeze)
                carry_over(space.store, old, box.strain(step.time))
            self._require_room(step)

    def _require_room(self, step: Step) -> None:
        space, box = self._space, self._space.box
        largest = space.largest_radius() * self._collides
        q = box.wave.nonlinearity(box.omega, step.time)
        when = f"in step {step.number}, {box.omega * step.time / math.tau:.3g} orbits past the moon and at q = {q:.3f}"
        if self._watches_images and box.is_thin(q):
            self._watches_images = False
            if space.comm.is_root:
                thin = "the box has become so thin that its long waves feel only a part of their own gravity"
                warn("thin-box", f"{when}, {thin}: leave gravity.far_field on")
        if not q < 1:
            raise RingsimError(f"{when}, streamlines cross, which a patch cannot follow: end the run sooner")
        if not box.lattice(step.time + step.dt).period_x > 4 * largest:
            raise RingsimError(f"{when}, the box is under two diameters wide: widen box.size, or end the run sooner")
