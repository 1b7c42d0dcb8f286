import numpy as np
import pytest

import ringsim_mpi as rs
from tests.neighbours.test_search import brute_force
from tests.support import SMALL_RING, alone, bits, everyone

pytestmark = pytest.mark.mpi


def generate(**changes):
    settings = rs.Scenario.load("a-ring", {key.replace("_", ".", 1): value for key, value in changes.items()})
    return everyone(rs.Simulation(settings))


def test_the_a_ring_has_its_surface_density_and_power_law_evenly_spread():
    ring = generate()
    assert ring.mass.sum() / 304**2 == pytest.approx(500, rel=2e-3)
    assert ring.mass == pytest.approx(450 * 4 / 3 * np.pi * ring.radius**3)
    cumulative = (0.5**-2 - np.sort(ring.radius) ** -2) / (0.5**-2 - 2.0**-2)
    assert np.abs(cumulative - np.linspace(0, 1, len(ring))).max() < 1e-3
    for axis in (0, 1):  # No gaps along the root boxes' borders.
        counts = np.histogram(ring.position[:, axis] % 38, 38, (0, 38))[0]
        assert np.abs(counts / counts.mean() - 1).max() < 0.13
    assert np.polyfit(ring.position[:, 0], ring.velocity[:, 1], 1)[0] == pytest.approx(-1.5 * 1.3143527e-4, rel=1e-3)


@pytest.mark.parametrize(("radius", "exponent"), [(1.0, 3.0), ([0.5, 3.0], 1.0), ([0.5, 3.0], 4.0)])
def test_an_optical_depth_is_met(radius, exponent):
    ring = generate(particles_optical_depth=0.3, particles_radius=radius, particles_size_exponent=exponent)
    assert np.pi * np.sum(ring.radius**2) / 304**2 == pytest.approx(0.3, rel=3e-3)


@pytest.mark.parametrize("depth", [0.8, 2.0])
def test_no_particles_overlap_and_the_ranks_do_not_matter(depth):
    settings = rs.Scenario.load("a-ring", SMALL_RING | {"box.size": [30.0, 30.0], "particles.optical_depth": depth})
    ring = everyone(rs.Simulation(settings))
    assert brute_force(ring, settings, 0.0, 0.0) == []
    assert bits(ring) == bits(alone(settings).gather())
    assert bits(ring) != bits(alone(settings.replace({"seed": 2})).gather())
