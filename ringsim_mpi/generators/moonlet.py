"""A moonlet moves about the centre of a ring patch. It is the particle with id 0."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.box import Box
from ringsim_mpi.kernels import Ints, inline
from ringsim_mpi.kernels.triples import ZERO, Triple, add
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.bodies import Moonlet
from ringsim_mpi.tree.space import Space

MOONLET_ID = 0


def mass_of_moonlet(settings: Moonlet) -> float:
    return settings.mass or 4 / 3 * math.pi * settings.radius**3 * (settings.density or 0.0)


class MoonletOrbit(NamedTuple):
    """The moonlet's given orbit is a free epicycle about the origin. Its phases are in radians."""

    radial_amplitude: float
    radial_phase: float
    vertical_amplitude: float
    vertical_phase: float


def orbit_of(settings: Moonlet) -> MoonletOrbit:
    radial, vertical = (math.radians(phase or 0.0) for phase in (settings.radial_phase, settings.vertical_phase))
    return MoonletOrbit(settings.radial_amplitude, radial, settings.vertical_amplitude, vertical)


@inline
def on_its_orbit(orbit: MoonletOrbit, box: Box, time: float) -> tuple[Triple, Triple]:
    """Return the position and the velocity. Adding 0 leaves no negative zeros in them."""
    radial, vertical = box.omega * time + orbit.radial_phase, box.omega_z * time + orbit.vertical_phase
    cosine, sine = orbit.radial_amplitude * math.cos(radial), orbit.radial_amplitude * math.sin(radial)
    z, rise = orbit.vertical_amplitude * math.sin(vertical), orbit.vertical_amplitude * math.cos(vertical)
    return add((-cosine, 2 * sine, z), ZERO), add((box.omega * sine, 2 * box.omega * cosine, box.omega_z * rise), ZERO)


def rows_in_its_column(settings: Moonlet, box: Box, particles: Particles) -> Ints:
    """Return the other particles that lie in, above or below the moonlet at the start."""
    distance = np.hypot(*(particles.position - on_its_orbit(orbit_of(settings), box, 0.0)[0])[:, :2].T)
    return np.flatnonzero((distance <= settings.radius + particles.radius) & (particles.id != MOONLET_ID))


def add_moonlet(settings: Moonlet, space: Space) -> None:
    """Turn particle 0 into the moonlet, and remove those in the column that it fills."""
    particles = space.store.view()
    is_moonlet = particles.id == MOONLET_ID
    particles.radius[is_moonlet] = settings.radius
    particles.mass[is_moonlet] = mass_of_moonlet(settings)
    particles.position[is_moonlet], particles.velocity[is_moonlet] = on_its_orbit(orbit_of(settings), space.box, 0.0)
    space.store.drop(rows_in_its_column(settings, space.box, particles))
