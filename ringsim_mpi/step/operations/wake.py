"""A moon's wake is damped by the stresses that it raises."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ringsim_mpi.collisions.tally import Exchange, Tally, exchange_of
from ringsim_mpi.domain.wave import carry_over
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.step.operations import Step
from ringsim_mpi.tree.space import Space

Stresses: TypeAlias = Callable[[float, Exchange | None, float], tuple[float, float]]
"""`stresses(time, contacts, duration)` gives P_xx and P_xy over the present surface density."""


class WakeDamping:
    def __init__(self, space: Space, tally: Tally | None, stresses: Stresses) -> None:
        self._space, self._tally, self._stresses = space, tally or Tally(1), stresses
        self._collides = tally is not None

    def note_tally(self, step: Step) -> None:
        """Before the step's contacts."""
        self._before = self._tally.over_ranks(self._space.comm)[0]

    def __call__(self, step: Step) -> None:
        space, box = self._space, self._space.box
        space.arrange(step.time)
        with space.watch.phase("wake"):
            contacts = exchange_of(self._tally.over_ranks(space.comm)[0] - self._before)
            old, (xx, xy) = (
                box.strain(step.time),
                self._stresses(step.time, contacts if self._collides else None, step.dt),
            )
            if math.isfinite(xx + xy):  # A script may have removed all mass.
                box.wave.push(box.omega, step.time, step.dt, xx / old.squeeze, xy / old.squeeze)
                carry_over(space.store, old, box.strain(step.time))
            self._require_room(step)

    def _require_room(self, step: Step) -> None:
        space, box = self._space, self._space.box
        largest = space.comm.max(np.array([space.store.view().radius.max(initial=0.0)]))[0] * self._collides
        q = box.wave.nonlinearity(box.omega, step.time)
        when = f"in step {step.number}, {box.omega * step.time / math.tau:.3g} orbits past the moon and at q = {q:.3f}"
        if not q < 1:
            raise RingsimError(f"{when}, streamlines cross, which a patch cannot follow: end the run sooner")
        if not box.lattice(step.time + step.dt).period_x > 4 * largest:
            raise RingsimError(f"{when}, the box is under two diameters wide: widen box.size, or end the run sooner")
