"""These sums give what an isolated system conserves, and how eccentric its orbits are. Test particles act on
nothing, so only the latter counts them.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.integrators.scheme import System
from ringsim_mpi.kernels import Floats, method
from ringsim_mpi.kernels.simd import like, load, rsqrt, where
from ringsim_mpi.kernels.triples import Triple, add_scaled, cross, difference, dot, load_triple, scaled
from ringsim_mpi.particles.passes import Particle, Rows, Sums, lane_of


class _Momenta(NamedTuple):
    centre_row: int
    centre_mass: float
    spin: Floats
    """The spins are empty if there are none."""

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        mass = where(lane_of(self.centre_row, start), self.centre_mass, load(rows.mass, start))
        velocity = load_triple(rows.velocity, start)
        angular, twice_energy = cross(load_triple(rows.position, start), velocity), dot(velocity, velocity)
        if self.spin.size:
            spin, inertia = load_triple(self.spin, start), 0.4 * load(rows.radius, start) * load(rows.radius, start)
            angular, twice_energy = add_scaled(angular, spin, inertia), twice_energy + inertia * dot(spin, spin)
        return scaled(velocity, mass), scaled(angular, mass), 0.5 * mass * twice_energy


def measure_momenta(system: System, centre: Particle | None, spin: Floats | None) -> tuple[Triple, Triple, float]:
    """Return the momentum, angular momentum about the origin, and kinetic energy. The last two include the spins'."""
    row, mass = (centre.row, centre.mass) if centre else (-1, 0.0)
    return system.total(_Momenta(row, mass, np.zeros((3, 0)) if spin is None else spin))


class _Shapes(NamedTuple):
    """This summand adds up e², sin² i and the count of the osculating orbits."""

    centre: Particle
    G: float

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        apart = difference(load_triple(rows.position, start), self.centre.position)
        velocity = difference(load_triple(rows.velocity, start), self.centre.velocity)
        normal, per_mu = cross(apart, velocity), 1.0 / (self.G * (load(rows.mass, start) + self.centre.mass))
        eccentricity = difference(scaled(cross(velocity, normal), per_mu), scaled(apart, rsqrt(dot(apart, apart))))
        orbits, zero = 0.0 < dot(normal, normal), like(rows.mass, 0.0)  # noqa: SIM300
        tilt2 = (normal[0] * normal[0] + normal[1] * normal[1]) / dot(normal, normal)
        shapes = where(orbits, dot(eccentricity, eccentricity), 0.0), where(orbits, tilt2, 0.0), zero
        return shapes, (zero, zero, zero), where(orbits, zero + 1.0, 0.0)


def measure_orbits(system: System, centre: Particle, G: float) -> dict[str, float]:
    (eccentricity2, tilt2, _), _, count = system.total(_Shapes(centre, G))
    count = count or math.nan
    inclination = math.degrees(math.asin(math.sqrt(min(tilt2 / count, 1.0))))
    return {"rms_eccentricity": math.sqrt(eccentricity2 / count), "rms_inclination": inclination}
