"""The plane sweep in azimuth about the z axis (Rein & Liu 2012, section 5.3) suits whole narrow rings."""

import math

from ringsim_mpi.domain.lattice import fold
from ringsim_mpi.kernels import Floats, inline, kernel, unsigned
from ringsim_mpi.neighbours.search.spheres import Spheres
from ringsim_mpi.neighbours.search.sweep import PlaneSweep

_PADDING = 1e-13


class AzimuthalSweep(PlaneSweep):
    @kernel
    def _find_edges(self, spheres: Spheres, edges: Floats) -> float:
        _edges_in_azimuth(spheres, edges)
        return 2.0 * math.pi


@inline
def _edges_in_azimuth(spheres: Spheres, edges: Floats) -> None:
    x, y = spheres.position[0], spheres.position[1]
    # Measured from a sphere in the middle, a rank's spheres stay together when they straddle ±π.
    origin = math.atan2(y[spheres.own // 2], x[spheres.own // 2]) if spheres.own else 0.0
    for row in range(unsigned(spheres.rows)):
        reach = spheres.reach[row]
        clearance2 = x[row] * x[row] + y[row] * y[row] - reach * reach
        # The tangent of the half-angle is more than the half-angle. A sphere over the axis is at every azimuth.
        half = (min(reach / math.sqrt(clearance2), math.pi) if clearance2 > 0.0 else math.pi) + _PADDING
        edges[0, row] = fold(math.atan2(y[row], x[row]) - origin - half, 2.0 * math.pi)[0]
        edges[1, row] = edges[0, row] + 2.0 * half
