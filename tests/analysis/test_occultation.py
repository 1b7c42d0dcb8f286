import itertools
import math

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.analysis import line_of_sight_optical_depth
from tests.analysis.planted import snapshot
from tests.support import cloud


@pytest.mark.parametrize(("elevation", "azimuth"), [(90, 0), (30, 20), (12, 250), (-45, 90)])
def test_a_random_layer_transmits_exp_of_minus_tau_over_sin_b(elevation, azimuth):
    particles = cloud(60_000, [200, 160, 2], radius=0.3)
    tau = np.pi * np.sum(particles.radius**2) / (200 * 160)
    layer = snapshot(particles, (200.0, 160.0), time=0.3)
    assert line_of_sight_optical_depth(layer, elevation, azimuth) == pytest.approx(tau, rel=0.01)


@pytest.mark.parametrize(("elevation", "azimuth"), [(15, 0), (25, 140), (60, 300)])
def test_shadows_across_the_sheared_edge_match_rays_tested_against_every_image(elevation, azimuth):
    width, length, time = 10.0, 8.0, 0.21
    particles = cloud(14, [width, length, 5], radius=1.1, seed=3)
    up, around = np.radians([elevation, azimuth])
    direction = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    feet = np.array([(x, y, 0) for x in np.arange(-25, 25) * 0.2 for y in np.arange(-20, 20) * 0.2])

    def brute_force(slid):
        blocked = np.zeros(len(feet), bool)
        for i, j in itertools.product(range(-2, 3), range(-3, 4)):
            separation = particles.position + np.array([i * width, j * length + i * slid, 0]) - feet[:, None]
            blocked |= (np.linalg.norm(np.cross(separation, direction), axis=2) < particles.radius).any(axis=1)
        return -math.sin(up) * math.log(1 - blocked.mean())

    found = line_of_sight_optical_depth(snapshot(particles, (width, length), time), elevation, azimuth, len(feet))
    assert found == pytest.approx(brute_force(-1.5 * width * time), rel=1e-12)
    assert found != pytest.approx(brute_force(0), rel=1e-3)


def test_an_empty_box_is_clear_and_a_covered_one_opaque():
    assert line_of_sight_optical_depth(snapshot(cloud(0, 1)), rays=100) == 0
    assert line_of_sight_optical_depth(snapshot(cloud(1, 1, radius=40)), rays=100) == math.inf


@pytest.mark.parametrize("options", [{"elevation": 0}, {"elevation": 91}, {"azimuth": math.nan}, {"rays": 0}])
def test_an_impossible_line_of_sight_is_refused(options):
    with pytest.raises(rs.InputError, match=next(iter(options))):
        line_of_sight_optical_depth(snapshot(cloud(3, 1)), **options)
