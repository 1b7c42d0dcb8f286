import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.planted import add_snapshot, snapshot, with_moonlet
from tests.support import SHEET, SPACE, cloud, scenario


def test_a_map_read_in_pieces_is_the_histogram_of_all_but_the_moonlet(tmp_path, monkeypatch):
    monkeypatch.setattr("ringsim_mpi.io.snapshot_reader.ROWS_AT_ONCE", 700)
    ring = cloud(5000, [20, 16, 1], radius=0.05)
    path = add_snapshot(tmp_path, scenario(SHEET), 0, with_moonlet(ring, radius=2.5, mass=1e5))
    mass, *_ = np.histogram2d(*ring.position.T[:2], (10, 4), [(-10, 10), (-8, 8)], weights=ring.mass)
    np.testing.assert_allclose(rs.analysis.surface_density(path, (10, 4)).values, mass / (2 * 4), rtol=1e-12)


def test_each_size_has_its_own_dispersions_and_scale_height():
    ring, random = cloud(30_000, [20, 16, 0]), np.random.default_rng(1)
    ring.radius = np.resize([0.01, 0.02, 0.08], len(ring))
    ring.position[:, 2] = random.normal(0, 0.01 / ring.radius)
    ring.velocity = random.normal(0, np.outer(ring.radius, [3, 2, 1])) + np.outer(ring.position[:, 0], [0, -1.5, 0]) + 1
    sizes = rs.analysis.size_profile(snapshot(ring), 4)
    assert sizes.count.tolist() == [10_000, 10_000, 0, 10_000] and np.isnan(sizes.scale_height[2])
    assert sizes.scale_height[[0, 1, 3]] == pytest.approx([1, 0.5, 0.125], rel=0.03)
    assert sizes.dispersion[[0, 1, 3]] == pytest.approx(np.outer([0.01, 0.02, 0.08], [3, 2, 1]), rel=0.03)


def test_the_tail_of_a_wide_size_distribution_is_not_taken_for_moonlets():
    ring = cloud(20_000, [20, 16, 1])
    ring.radius = 0.001 / np.sqrt(np.random.default_rng(0).random(len(ring)))
    ring.mass = ring.radius**3
    assert rs.analysis.surface_density(snapshot(ring), 1).values.item() == pytest.approx(ring.mass.sum() / 320)


def test_profiles_of_a_gaussian_layer_give_its_density_and_its_dispersion_without_the_shear():
    count, height, speed, radius = 200_000, 0.5, 0.2, 0.01
    layer = cloud(count, [20, 16, 0], speed=speed, shear=-1.5)
    layer.position[:, 2] = np.random.default_rng(1).normal(0, height, count)
    layer.radius[:] = radius
    sigma = layer.mass.sum() / 320

    radial = rs.analysis.radial_profile(snapshot(layer), 4)
    np.testing.assert_allclose(radial.position, [-7.5, -2.5, 2.5, 7.5])
    np.testing.assert_allclose(radial.density, sigma, rtol=0.015)
    np.testing.assert_allclose(radial.coverage, count * np.pi * radius**2 / 320, rtol=0.015)
    np.testing.assert_allclose(radial.dispersion, speed, rtol=0.015)

    vertical = rs.analysis.vertical_profile(snapshot(layer), 31)
    share = np.exp(-0.5 * (vertical.position / height) ** 2) / (np.sqrt(2 * np.pi) * height)
    np.testing.assert_allclose(vertical.density / sigma, share, atol=0.02)
    np.testing.assert_allclose(vertical.coverage / (count / 320 * 4 / 3 * np.pi * radius**3), share, atol=0.02)


def test_without_a_boundary_the_radial_profile_is_taken_in_annuli():
    square = cloud(200_000, [2, 2, 0.1])
    disc = square[np.hypot(*square.position.T[:2]) < 1]
    profile = rs.analysis.radial_profile(rs.Snapshot(scenario(SPACE), 0, 0.0, disc, None), 5)
    np.testing.assert_allclose(profile.density[:4], disc.mass.sum() / np.pi, rtol=0.03)


@pytest.mark.parametrize("bins", [0, 2.5, (3, -1), (2, 2, 2), 10**6, 10**30])
def test_an_impossible_number_of_bins_is_refused(bins):
    with pytest.raises(rs.InputError, match="bins"):
        rs.analysis.surface_density(snapshot(cloud(3, 1)), bins)
