"""With inflow, these columns describe the ring in the first quarter of its way through the box."""

import math

import numpy as np

from ringsim_mpi.diagnostics.patch import toomre_q
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_STRAY, _CLIPPINGS = 5.0, 6
"""A stray has over so many times the mean speed, which is four dispersions. That mean is found anew so many times."""


def measure_upstream(scenario: Scenario, space: Space, edge: float) -> dict[str, float]:
    """Return the columns for a ring that enters at |y| = `edge`."""
    own = space.store.view()
    width, length, _ = space.box.size
    x, y, _ = own.position.T
    own = own[(np.sign(x) * y > length / 4) & space.roles.in_ring(own.id)]
    area = scenario.share_of_ring * width * (edge - length / 4)
    row = {"upstream_optical_depth": math.pi * exact_totals(space.comm, own.radius**2)[0] / area}
    if scenario.has_gravity:
        mass, variance = _mass_and_radial_variance(own, space.comm)
        row["upstream_toomre_q"] = toomre_q(variance, mass / area, scenario)
    return row


def _mass_and_radial_variance(ring: Particles, comm: Comm) -> tuple[float, float]:
    """Return the ring's mass and the variance of its radial motion, without two things that a moonlet adds.

    One is the drift 2F_y/Ω in its pull, whose shape is known and whose size is fitted. The other is the few strays
    from its wakes that have come round the radial edges.
    """
    x, y, _ = ring.position.T
    speed = ring.velocity[:, 0]
    weight = ring.mass
    distance2 = x * x + y * y
    pull = y / (distance2 * np.sqrt(distance2))
    for _ in range(_CLIPPINGS):
        mass, norm, along = exact_totals(comm, weight, weight * pull * pull, weight * pull * speed)
        random = np.abs(speed - along / (norm or math.inf) * pull)
        mean, variance = np.divide(exact_totals(comm, weight * random, weight * random * random), mass or math.nan)
        weight = ring.mass * (random <= _STRAY * mean)
    return mass, float(variance)
