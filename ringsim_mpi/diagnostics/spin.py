"""Sums over the particles' spins."""

from ringsim_mpi.kernels import Floats, Ints, exact_sum, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.triples import add_scaled, column, dot
from ringsim_mpi.particles import INERTIA
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.tree.forest import Forest


def measure_spin(forest: Forest, largest: float) -> tuple[list[float], float]:
    """Σ m ω, and the energy of rotation in an inertial frame, of the particles with a radius below `largest`."""
    sums = exact_sum.accumulators(4)
    _sum_root_boxes(forest.layout.first_row, forest.store.bodies, forest.store.blocks["spin"], largest, sums)
    *weighted, energy = (exact_sum.value_of(limbs) for limbs in forest.comm.sum(sums))
    return weighted, energy


@kernel
def _sum_root_boxes(first_row: Ints, bodies: Bodies, spins: Floats, largest: float, sums: Ints) -> None:
    for box in range(len(first_row) - 1):
        weighted, energy = (0.0, 0.0, 0.0), 0.0
        for row in range(first_row[box], first_row[box + 1]):
            spin, mass = column(spins, row), bodies.mass[row] if bodies.radius[row] < largest else 0.0
            weighted = add_scaled(weighted, spin, mass)
            energy += 0.5 * INERTIA * mass * bodies.radius[row] ** 2 * dot(spin, spin)
        for k, value in enumerate((weighted[0], weighted[1], weighted[2], energy)):
            accumulate(sums[k], value)
