"""A whole ring about a central body is measured by its radius, its width, and its flux of angular momentum.

That flux is 3πνΣr²Ω through each circle, so its integral over the radius is (3/2) ν Σ m r Ω. Forces between particles
add each one's torque times its radius to that integral, and their motion adds m r u_r u_φ.
"""

import math
from collections.abc import Sequence

import numpy as np

from ringsim_mpi.gravity.oblate import as_keplerian, circular_speed, guiding_radius
from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles import Particles
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.particles.store import NEXT_TO_NOTHING


def measure_ring(
    ring: Particles,
    centre: Particle,
    G: float,
    bulge: float,
    comm: Comm,
    pulls: Floats | None,
    contacts: Sequence[float],
) -> dict[str, float]:
    """Return the ring's columns. `pulls` are its self-gravity; any `contacts` are mean Σ r × torque and Σ torque."""
    position = ring.position - centre.position
    velocity = ring.velocity - centre.velocity
    mu = G * centre.mass
    x, y, _ = position.T
    vx, vy, _ = velocity.T
    momentum = np.cross(position, velocity)
    radius, a = np.maximum(np.sqrt(x * x + y * y), 1e-100), guiding_radius(mu, bulge, np.square(momentum).sum(axis=1))
    has_mass = exact_totals(comm, ring.mass)[0] > 0
    weight, speed = ring.mass if has_mass else np.full(len(ring), NEXT_TO_NOTHING), circular_speed(mu, bulge, radius)
    mass, moment, turning, shear = exact_totals(comm, weight, weight * a, weight * momentum[:, 2], 1.5 * weight * speed)
    mean, sense = moment / (mass or math.nan), math.copysign(1.0, turning)
    torques = weight * (x * pulls[:, 1] - y * pulls[:, 0]) if pulls is not None else 0.0 * weight
    carried = weight * (x * vx + y * vy) * (momentum[:, 2] / radius - sense * speed)
    variance, carried, pulled = exact_totals(comm, weight * (a - mean) ** 2, carried, (radius - mean) * torques)

    per_flux = sense / (shear or math.nan)
    row = {
        "ring_radius": mean,
        "ring_width": math.sqrt(12 * variance / (mass or math.nan)),
        "nu_trans": per_flux * carried,
    }
    if contacts:
        row["nu_coll"] = per_flux * (contacts[0] - mean * contacts[1])
    return row if pulls is None else row | {"nu_grav": per_flux * pulled}


def measure_epicycles(others: Particles, centre: Particle, G: float, bulge: float, comm: Comm) -> dict[str, float]:
    """Return what `conserved.measure_orbits` does, in geometric elements."""
    position, velocity = others.position - centre.position, others.velocity - centre.velocity
    orbits = np.cross(position, velocity).any(axis=1)
    mu = G * (centre.mass + (others.mass if others.test is None else others.mass * ~others.test))
    mu, velocity = as_keplerian(mu[orbits], bulge, position[orbits], velocity[orbits])
    position = position[orbits]
    normal, outward = np.cross(position, velocity), position / np.sqrt(np.square(position).sum(axis=1))[:, None]
    eccentricity2 = np.square(np.cross(velocity, normal) / mu[:, None] - outward).sum(axis=1)
    tilt2 = np.square(normal[:, :2]).sum(axis=1) / np.square(normal).sum(axis=1)
    count, eccentricity2, tilt2 = exact_totals(comm, np.ones(len(mu)), eccentricity2, tilt2)
    return {
        "rms_geometric_eccentricity": math.sqrt(eccentricity2 / (count or math.nan)),
        "rms_geometric_inclination": math.degrees(math.asin(math.sqrt(min(tilt2 / (count or math.nan), 1.0)))),
    }
