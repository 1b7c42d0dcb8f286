"""These numbers tell what kind of ring a patch is. r_h* and the Toomre wavelength are as in Daisaka et al. (2001)."""

import math
from typing import NamedTuple

from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space


class PatchFigures(NamedTuple):
    """The Hill ratio and the Toomre wavelength are 0 without self-gravity."""

    optical_depth: float
    hill_ratio: float = 0.0
    toomre_wavelength: float = 0.0


def toomre_q(radial_variance: float, surface_density: float, scenario: Scenario) -> float:
    """Return Toomre's (1964) Q, or NaN if there is no mass."""
    return math.sqrt(radial_variance) * scenario.omega / (3.36 * scenario.physics.G * surface_density or math.nan)


def ring_area(scenario: Scenario, space: Space) -> float:
    """Return the area that the ring starts in, which leaves out a gap, or else the place of a moonlet."""
    width, length, _ = space.box.size
    cleared = min(scenario.moonlet.radius, width / 2, length / 2) if scenario.moonlet and not scenario.box.gap else 0.0
    return width * length * scenario.share_of_ring - math.pi * cleared**2


def patch_figures(scenario: Scenario, space: Space) -> PatchFigures | None:
    """Return the patch's figures at the box's mean size, or None if the box does not shear."""
    if scenario.boundary != "shear":
        return None
    own = space.store.view()
    G = scenario.physics.G
    omega = scenario.omega
    area, counts = ring_area(scenario, space), space.roles.in_averages(own.id)
    radius = own.radius[counts]
    mass, squares, cubes = exact_totals(space.comm, own.mass[counts], radius * radius, radius * radius * radius)
    depth, toomre = math.pi * squares / area, 4 * math.pi**2 * G * mass / area / omega**2
    if not (scenario.has_gravity and toomre and cubes):
        return PatchFigures(depth)
    return PatchFigures(depth, (2 * G * mass / cubes / (3 * omega**2)) ** (1 / 3) / 2, toomre)
