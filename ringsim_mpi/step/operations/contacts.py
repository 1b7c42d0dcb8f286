"""Collisions, in the trees that gravity built half a step ago if it did."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import accumulate, carry
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, load, sqrt, store
from ringsim_mpi.kernels.triples import cross, difference, load_triple
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles import INERTIA
from ringsim_mpi.particles.passes import Centre
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.step.operations import Step
from ringsim_mpi.step.system import ParticleSystem


class Collide:
    """With `tallies_torques`, it finds what contacts do to a whole ring from each particle's angular momentum before
    and after, so that no contact model need know where the centre is.
    """

    def __init__(self, system: ParticleSystem, contacts: ContactModel, tallies_torques: bool) -> None:
        self._system, self._contacts, self._tallies_torques = system, contacts, tallies_torques
        self._before = Buffer(np.float64)

    def __call__(self, step: Step) -> None:
        system, space = self._system, self._system.space
        if space.builds == step.builds:
            space.arrange(step.time)
        if not self._tallies_torques:
            self._contacts.collide(step.number, step.time, step.dt, system.bend_of_paths)
            return
        centre, count, before = system.find_centre(), space.store.count, self._before.fit(space.store.count)
        space.team.run(_note_momenta, self._ring(centre), count, before, items=count)
        self._contacts.collide(step.number, step.time, step.dt, system.bend_of_paths)
        space.team.run(_add_torques, self._ring(centre), count, before, self._contacts.tally.torques, items=count)

    def _ring(self, centre: Centre) -> "_Ring":
        store = self._system.store
        return _Ring(store.bodies, store.blocks.get("spin", np.zeros((3, 0)))[2], centre)


class _Ring(NamedTuple):
    bodies: Bodies
    spin: Floats
    """About z; empty if there are none."""
    centre: Centre


@inline
def _momentum_and_radius(ring: _Ring, start: int) -> tuple[Lanes, Lanes]:
    bodies = ring.bodies
    x, y, _ = apart = difference(load_triple(bodies.position, start), ring.centre.position)
    momentum = cross(apart, difference(load_triple(bodies.velocity, start), ring.centre.velocity))[2]
    if len(ring.spin):
        momentum += INERTIA * load(bodies.radius, start) * load(bodies.radius, start) * load(ring.spin, start)
    return momentum * load(bodies.mass, start), sqrt(x * x + y * y)


@kernel
def _note_momenta(worker: int, workers: int, ring: _Ring, count: int, before: Floats) -> None:
    for vector in shared_range(-(-count // LANES), worker, workers):
        store(before, vector * LANES, _momentum_and_radius(ring, vector * LANES)[0])


@kernel
def _add_torques(worker: int, workers: int, ring: _Ring, count: int, before: Floats, sums: Ints) -> None:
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
