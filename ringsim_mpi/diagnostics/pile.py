"""A moonlet gathers a pile of ring particles, which may grow until it fills their common Hill lobe."""

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.lattice import to_nearest_image
from ringsim_mpi.kernels import Compiled, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.triples import column, difference, dot, put_triple
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.tree.space import Space

_MOST_ROUNDS = 30
_MEMBER = np.dtype([("row", "i8"), ("mass", "f8"), ("apart", "f8", 3), ("passing", "f8", 3)])


@inline
def hill_radius(G: float, mass: float, box: Box) -> float:
    return float(np.cbrt(G * mass / (3 * box.omega**2)))


class PileGauge(Compiled):
    """This rank's particles near a body, the body included, with their motions relative to it."""

    _space: Space
    _members: Buffer = Buffer(_MEMBER)
    _count: int

    def __init__(self, space: Space) -> None:
        self._space = space

    @kernel
    def find(self, body: Particle, reach: float, time: float) -> tuple[float, float]:
        """Find the particles within reach. Return their mass, and Σ m r², over all ranks."""
        space, bodies = self._space, self._space.store.bodies
        lattice = space.box.lattice(time)
        limbs = space.sums.begin(2)[0]
        self._count = 0
        for row in range(space.store.count):
            apart = difference(column(bodies.position, row), body.position)
            apart, passing = to_nearest_image(lattice, apart, difference(column(bodies.velocity, row), body.velocity))
            if dot(apart, apart) < reach * reach:
                member = self._members.fit(self._count)[self._count]
                member.row, member.mass = row, bodies.mass[row]
                put_triple(member.apart, apart)
                put_triple(member.passing, passing)
                accumulate(limbs[0], member.mass)
                accumulate(limbs[1], member.mass * dot(apart, apart))
                self._count += 1
        sums = space.sums.finish()
        return sums[0], sums[1]

    def rows(self) -> Ints:
        return self._members.array["row"][: self._count].copy()

    def bound_mass(self, G: float, own_mass: float) -> float:
        """Return the mass that is inside the body's Hill lobe, and whose Jacobi energy is too low to let it out.

        The body and that mass together pull as one point. So this starts from all that is near, and drops the unbound.
        """
        box = self._space.box
        comm = self._space.comm
        near = self._members.array[: self._count]
        (x, y, z), (vx, vy, vz) = near["apart"].T, near["passing"].T
        distance = np.sqrt(x * x + y * y + z * z)
        energy = 0.5 * (vx * vx + vy * vy + vz * vz - 3 * box.omega**2 * x * x + box.omega_z**2 * z * z)
        mass = exact_totals(comm, near["mass"][distance > 0])[0]
        for _ in range(_MOST_ROUNDS):
            before = mass
            lobe = hill_radius(G, own_mass + mass, box)
            is_bound = (energy + 4.5 * (box.omega * lobe) ** 2) * distance < G * (own_mass + mass)
            mass = exact_totals(comm, near["mass"][is_bound & (distance > 0) & (distance < lobe)])[0]
            if mass == before:
                break
        return mass
