"""In a whole ring, the contacts' torques follow from each particle's angular momentum before and after them.

No contact model then needs to know where the centre is.
"""

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.exact_sum import accumulate, carry
from ringsim_mpi.kernels.intrinsics import stack_matrix
from ringsim_mpi.kernels.simd import LANES, Lanes, first_lanes, load, sqrt, store
from ringsim_mpi.kernels.triples import cross, difference, load_triple
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.particles.store import INERTIA, ParticleStore
from ringsim_mpi.step.operations.operation import Operation, Parts


class RingTorques(Operation):
    _centre: Particle
    _before: Block
    _sums: Ints = np.zeros((0, 0, 0), np.int64)

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.sampler.has_torques

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._before = parts.space.store.scratch(1)
        self._sums = parts.sampler.torques

    @kernel
    def before_contacts(self) -> None:
        particles = self._space.store
        self._centre = self._system.find_centre()
        self._space.team.run(particles.count, _note_momenta, particles, self._centre, self._before.values[0])

    @kernel
    def after_contacts(self) -> None:
        particles = self._space.store
        self._space.team.run(particles.count, _add_torques, particles, self._centre, self._before.values[0], self._sums)


@inline
def _momentum_and_radius(particles: ParticleStore, centre: Particle, start: int) -> tuple[Lanes, Lanes]:
    bodies, spin = particles.bodies, particles.spin.values
    x, y, _ = apart = difference(load_triple(bodies.position, start), centre.position)
    momentum = cross(apart, difference(load_triple(bodies.velocity, start), centre.velocity))[2]
    if len(spin):
        momentum += INERTIA * load(bodies.radius, start) * load(bodies.radius, start) * load(spin[2], start)
    return momentum * load(bodies.mass, start), sqrt(x * x + y * y)


@kernel
def _note_momenta(worker: int, workers: int, particles: ParticleStore, centre: Particle, before: Floats) -> None:
    for vector in shared_range(-(-particles.count // LANES), worker, workers):
        store(before, vector * LANES, _momentum_and_radius(particles, centre, vector * LANES)[0])


@kernel
def _add_torques(
    worker: int, workers: int, particles: ParticleStore, centre: Particle, before: Floats, sums: Ints
) -> None:
    terms = stack_matrix(np.float64, 2, LANES)
    for vector in shared_range(-(-particles.count // LANES), worker, workers):
        momentum, radius = _momentum_and_radius(particles, centre, vector * LANES)
        change = momentum - load(before, vector * LANES)
        store(terms[0], 0, change * radius)
        store(terms[1], 0, change)
        for lane in set_bits((abs(change) > 0.0) & first_lanes(particles.count - vector * LANES)):
            accumulate(sums[worker, 0], terms[0, lane])
            accumulate(sums[worker, 1], terms[1, lane])
    carry(sums[worker])
