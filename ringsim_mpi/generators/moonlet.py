"""A moonlet sits at the centre of a ring patch. It is the particle with id 0."""

import math

import numpy as np

from ringsim_mpi.settings.contents import Moonlet
from ringsim_mpi.tree.space import Space

MOONLET_ID = 0


def mass_of_moonlet(settings: Moonlet) -> float:
    return settings.mass or 4 / 3 * math.pi * settings.radius**3 * (settings.density or 0.0)


def add_moonlet(settings: Moonlet, space: Space) -> None:
    """Turn particle 0 into the moonlet, and remove those in the column that it fills."""
    particles = space.store.view()
    is_moonlet = particles.id == MOONLET_ID
    particles.radius[is_moonlet] = settings.radius
    particles.mass[is_moonlet] = mass_of_moonlet(settings)
    particles.position[is_moonlet] = particles.velocity[is_moonlet] = 0.0
    is_clear = np.hypot(*particles.position[:, :2].T) > settings.radius + particles.radius
    space.store.reorder(np.flatnonzero(is_moonlet | is_clear).astype(np.uint32), space.team)
