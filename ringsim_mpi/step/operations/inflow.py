"""With inflow, ring that has passed through the box leaves it, and undisturbed ring enters from a reservoir.

Rows may come and go only when the trees are built, so both happen at the end of each cycle of steps.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ringsim_mpi.collisions.stacking import Stacker
from ringsim_mpi.diagnostics.upstream import measure_upstream
from ringsim_mpi.domain.flow import guiding_centres, is_in_gap
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.stopwatch import INFLOW
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts
from ringsim_mpi.tree.space import Space

_TRACK = "guiding_centre"
"""This block has each particle's guiding centre at the last exchange, with a y that has never been wrapped."""


class Inflow(Operation):
    phase = INFLOW

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.reservoir is not None

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        assert parts.reservoir
        self.every = parts.cycle_steps
        space, self._reservoir = parts.space, parts.reservoir
        self._width, self._length, _ = space.box.size
        self._strip = Space(space.box, space.domain.grid, space.domain.cuts, ParticleStore(), space.comm, space.team)
        """Copies of the particles along the edges stand in this space, so that finding room there costs little."""
        self._stacker = Stacker(self._strip)
        self._flowed = np.zeros(2, np.int64)
        """So many particles have come in and gone out on this rank."""
        parts.sampler.more_columns.append(self._columns)
        if _TRACK not in space.store.blocks:
            space.store.add_block(_TRACK)
            self._find_centres(space.store)

    def after_move(self, step: Step) -> None:
        self._let_out(step.time)
        self._let_in(step.time, (step.number - self.every) * self._parts.scenario.dt)
        self._space.discard_trees()

    def state(self) -> dict[str, Any]:
        return {"inflow": self._space.comm.sum(self._flowed).tolist()} | self._reservoir.state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self._flowed = np.array(state.get("inflow", (0, 0)), np.int64) * self._space.comm.is_root

    def _columns(self) -> dict[str, float]:
        counts = dict(zip(("flowed_in", "flowed_out"), self._space.comm.sum(self._flowed).tolist()))
        return counts | measure_upstream(self._parts.scenario, self._space, self._reservoir.edge)

    def _find_centres(self, store: ParticleStore, first: int = 0) -> Floats:
        """Put the guiding centres' x and y into their block from a row on, and return that part of it."""
        own, centres = store.view(), store.add_block(_TRACK)[:2, first : store.count]
        centres[...] = guiding_centres(own.position[first:].T, own.velocity[first:].T, self._space.box.omega)
        return centres

    def _let_out(self, time: float) -> None:
        space, store = self._space, self._space.store
        last_x, last_y = store.blocks[_TRACK][:2, : store.count].copy()
        centres = self._find_centres(store)
        space.boundary.wrap_positions(store.block(_TRACK), time)
        # One that has crossed a radial edge has come in anew, somewhere along the other.
        has_stayed = np.abs(centres[0] - last_x) < self._width / 2
        centres[1] += self._length * np.rint((last_y - centres[1]) / self._length) * has_stayed
        left = np.flatnonzero(self._reservoir.has_left(store.view(), centres))
        left = left[space.roles.in_ring(store.bodies.id[left])]
        self._flowed[1] += len(left)
        store.drop(left)

    def _let_in(self, time: float, since: float) -> None:
        space, editor = self._space, self._parts.editor
        first_id = editor.highest_id + 1
        entrants, count = self._reservoir.entrants(since, time, first_id)
        if not count:
            return
        editor.reserve_ids(count)
        entrants = entrants[~is_in_gap(entrants, self._parts.scenario.box.gap, space.box.omega)]
        self._flowed[0] += len(entrants)
        if self._parts.scenario.collides:
            entrants, centres = self._given_room(entrants, first_id, time)
        else:
            centres = guiding_centres(entrants.position.T, entrants.velocity.T, space.box.omega)
        space.store.append(entrants)
        space.store.blocks[_TRACK][:2, space.store.count - len(entrants) : space.store.count] = centres

    def _given_room(self, entrants: Particles, first_id: int, time: float) -> tuple[Particles, Floats]:
        """Return the entrants where they overlap nothing, each on the rank that owns its place, and their centres."""
        strip = self._strip
        store = self._strip.store
        own = self._space.store.view()
        half = np.array([self._width, self._length]) / 2
        x, y, _ = np.abs(entrants.position.T)
        # An entrant that reaches over a radial edge meets particles from anywhere along the other.
        depths = np.array([x - half[0], np.abs(y - half[1])]) + entrants.radius
        depth = strip.comm.max(depths.max(axis=1, initial=0.0))
        x, y, _ = np.abs(own.position.T) + own.radius
        near = own[(x >= half[0] - depth[0]) | (y >= half[1] - depth[1])]
        store.count = 0
        store.append(Particles(position=near.position, radius=near.radius, id=near.id))
        store.append(entrants)
        self._find_centres(store, len(near))
        self._stacker.stack(first_id, time)
        is_new = store.view().id >= first_id
        return store.view()[is_new], store.blocks[_TRACK][:2, : store.count][:, is_new]
