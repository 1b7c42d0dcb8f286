"""These sums give the particles' mean spin and their energy of rotation."""

from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.exact_sum import accumulate
from ringsim_mpi.kernels.triples import add_scaled, column, dot
from ringsim_mpi.particles.store import INERTIA, Bodies
from ringsim_mpi.tree.space import Space


def measure_spin(space: Space, counts: Floats) -> tuple[list[float], float]:
    """Return Σ m ω, and the energy of rotation in an inertial frame, of the particles that count in averages."""
    _sum_root_boxes(
        space.forest.layout.first_row, space.store.bodies, space.store.spin.values, counts, space.sums.begin(4)[0]
    )
    *weighted, energy = space.sums.finish().tolist()
    return weighted, energy


@kernel
def _sum_root_boxes(first_row: Ints, bodies: Bodies, spins: Floats, counts: Floats, sums: Ints) -> None:
    for box in range(len(first_row) - 1):
        weighted, energy = (0.0, 0.0, 0.0), 0.0
        for row in range(first_row[box], first_row[box + 1]):
            spin, mass = column(spins, row), bodies.mass[row] if counts[row] else 0.0
            weighted = add_scaled(weighted, spin, mass)
            energy += 0.5 * INERTIA * mass * bodies.radius[row] ** 2 * dot(spin, spin)
        for k, value in enumerate((weighted[0], weighted[1], weighted[2], energy)):
            accumulate(sums[k], value)
