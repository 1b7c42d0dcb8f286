"""A companion is a settled patch that runs beside the main one, and is the reservoir of its inflow.

The companion's images cover the whole plane, so it may be much smaller than the main box. Any of their particles that
crosses an azimuthal edge of that box inward is copied into it. Any of the box's own that crosses outward is removed.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.generators.reservoir import Reservoir
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import TRANSIENT
from ringsim_mpi.step.stepper import Stepper
from ringsim_mpi.tree.space import Space

_EARLIER = f"{TRANSIENT}earlier_position"


class Companion(Reservoir):
    """If the companion has too few root boxes for all ranks, each rank runs a copy of it alone."""

    def __init__(self, stepper: Stepper, main: Space) -> None:
        self._stepper = stepper
        self._space = stepper.parts.space
        self._main = main
        self._is_copied = self._space.comm.size < main.comm.size
        self._space.store.add_block(_EARLIER)
        self.edge = main.box.size[1] / 2 - self._space.largest_radius()
        """The edges lie this far inside the box, so that ring that enters does not touch the ring that leaves."""

    def has_left(self, particles: Particles, centres: Floats) -> Ints:
        y = centres[1] + 2 / self._main.box.omega * particles.velocity[:, 0]
        return np.asarray(np.abs(y) > self.edge)

    def entrants(self, since: float, time: float, first_id: int) -> tuple[Particles, int]:
        stepper, store = self._stepper, self._space.store
        store.blocks[_EARLIER][:, : store.count] = store.bodies.position[:, : store.count]
        last_step = stepper.steps + round((time - since) / stepper.parts.scenario.dt)
        while stepper.steps < last_step:
            stepper.advance(last_step)
        entrants = self._crossing(time - since)
        before, count = self._space.comm.count_before(len(entrants))
        entrants.id[:] = first_id + before + np.arange(len(entrants))
        if "spin" not in self._main.store.blocks:
            entrants.spin = None
        comm = self._main.comm
        return entrants[comm.rank :: comm.size] if self._is_copied else entrants, count

    def state(self) -> dict[str, Any]:
        stepper = self._stepper
        clock = {"scenario": stepper.parts.scenario.to_toml(), "step": stepper.steps, "time": stepper.time}
        known = self._space.roles._asdict() | {"blocks": self._saved_blocks()}
        return {"companion": clock | {"state": stepper.state() | known}}

    def blocks(self) -> Mapping[str, Floats]:
        store = self._space.store
        count = store.count if self._main.comm.is_root or not self._is_copied else 0
        return {name: store.blocks[name][:, :count].T for name in self._saved_blocks()}

    def _saved_blocks(self) -> list[str]:
        return [name for name in self._space.store.blocks if not name.startswith(TRANSIENT)]

    def _crossing(self, duration: float) -> Particles:
        """Return the images of this rank's particles that have just entered the main box, in the order of its rows."""
        own = self._space.store.view()
        box = self._space.box
        width, length, _ = self._space.box.size
        half_width = self._main.box.size[0] / 2
        reach = math.ceil(half_width / width - 0.5)
        # The tables have an axis for the rows, one for the columns of images, and one for the two edges.
        columns, edges = np.arange(-reach, reach + 1)[:, None], np.array([-1.0, 1.0])
        shear = -1.5 * box.omega * width * columns
        x = own.position[:, 0, None, None] + width * columns
        y = own.position[:, 1, None, None] + box.slide(self._stepper.time) * columns
        depth = (self.edge - edges * y) % length
        moved_inward = -edges * (self._moved(own, duration)[:, None, None] + shear * duration)
        counts = np.ceil((moved_inward - depth) / length).clip(0).astype(np.int64) * (np.abs(x) < half_width)
        # In a fast lane, several images along y may have crossed at once. A fourth axis counts those.
        row, column, edge, image = np.nonzero(counts[..., None] > np.arange(counts.max(initial=0)))
        entrants = Particles(**own[row].arrays())
        entrants.position[:, 0] = x[row, column, 0]
        entrants.position[:, 1] = edges[edge] * (self.edge - depth[row, column, edge] - image * length)
        entrants.velocity[:, 1] += shear[column, 0]
        return entrants

    def _moved(self, own: Particles, duration: float) -> Floats:
        """Return how far each particle has moved along y. For one that has crossed a radial edge, it is estimated."""
        width, length, _ = self._space.box.size
        dx, dy, _ = own.position.T - self._space.store.blocks[_EARLIER][:, : len(own)]
        return np.where(np.abs(dx) < width / 2, dy - length * np.rint(dy / length), own.velocity[:, 1] * duration)
