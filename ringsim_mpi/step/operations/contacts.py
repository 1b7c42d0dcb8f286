"""The contact model resolves the step's collisions, in the trees that gravity built half a step ago if it did."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import accumulate, carry
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, load, sqrt, store
from ringsim_mpi.kernels.triples import cross, difference, load_triple
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.passes import Centre
from ringsim_mpi.particles.store import INERTIA, Bodies
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class Collide(Operation):
    """In a whole ring, this also finds the contacts' torques from each particle's angular momentum before and after.

    No contact model then needs to know where the centre is.
    """

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.contacts.collides

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self.acts_at_every_step, self._before = not parts.contacts.is_instant, Buffer(np.float64)

    def __call__(self, step: Step) -> None:
        system, space, contacts = self._system, self._space, self._parts.contacts
        space.recent_trees(step.time)
        if contacts.needs_accelerations:
            with space.watch.phase("collisions"):
                system.find_mean_accelerations()
        with self._parts.sampler.masses_for_contacts():
            if self._parts.sampler.has_torques:
                self._collide_in_ring(step)
            else:
                contacts.collide(step.number, step.time, step.dt)

    def _collide_in_ring(self, step: Step) -> None:
        system, space, contacts = self._system, self._space, self._parts.contacts
        centre, count, before = system.find_centre(), space.store.count, self._before.fit(space.store.count)
        space.team.run(_note_momenta, self._ring(centre), count, before, items=count)
        contacts.collide(step.number, step.time, step.dt)
        space.team.run(_add_torques, self._ring(centre), count, before, contacts.tally.torques, items=count)

    def state(self) -> dict[str, Any]:
        return self._parts.contacts.state()

    def restore(self, state: Mapping[str, Any]) -> None:
        self._parts.contacts.restore(state)

    def _ring(self, centre: Centre) -> "_RingRows":
        store = self._system.store
        return _RingRows(store.bodies, store.blocks.get("spin", np.zeros((3, 0)))[2], centre)


class _RingRows(NamedTuple):
    bodies: Bodies
    spin: Floats
    """The spins are those about z, and empty if there are none."""
    centre: Centre


@inline
def _momentum_and_radius(ring: _RingRows, start: int) -> tuple[Lanes, Lanes]:
    bodies = ring.bodies
    x, y, _ = apart = difference(load_triple(bodies.position, start), ring.centre.position)
    momentum = cross(apart, difference(load_triple(bodies.velocity, start), ring.centre.velocity))[2]
    if len(ring.spin):
        momentum += INERTIA * load(bodies.radius, start) * load(bodies.radius, start) * load(ring.spin, start)
    return momentum * load(bodies.mass, start), sqrt(x * x + y * y)


@kernel
def _note_momenta(worker: int, workers: int, ring: _RingRows, count: int, before: Floats) -> None:
    for vector in shared_range(-(-count // LANES), worker, workers):
        store(before, vector * LANES, _momentum_and_radius(ring, vector * LANES)[0])


@kernel
def _add_torques(worker: int, workers: int, ring: _RingRows, count: int, before: Floats, sums: Ints) -> None:
    terms = stack_matrix(np.float64, 2, LANES)
    for vector in shared_range(-(-count // LANES), worker, workers):
        momentum, radius = _momentum_and_radius(ring, vector * LANES)
        change = momentum - load(before, vector * LANES)
        store(terms[0], 0, change * radius)
        store(terms[1], 0, change)
        for lane in set_bits((abs(change) > 0.0) & first_lanes(count - vector * LANES)):
            accumulate(sums[worker, 0], terms[0, lane])
            accumulate(sums[worker, 1], terms[1, lane])
    carry(sums[worker])
