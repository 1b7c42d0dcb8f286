import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.planted import snapshot, with_moonlet
from tests.support import SPACE, cloud, scenario

WIDTH, LENGTH, TIME = 120.0, 90.0, 0.17
SLID = -1.5 * WIDTH * TIME


def wave_vector(across, along):
    """Of a wave that continues into the sliding images: its phase gains whole turns from (x, y) to (x + Lx, y + s)."""
    ky = 2 * math.pi * along / LENGTH
    return (2 * math.pi * across - ky * SLID) / WIDTH, ky


def planted(kx, ky, shape=lambda phase: (1 + 0.8 * np.cos(phase)) / 1.8, count=200_000):
    particles = cloud(count, [WIDTH, LENGTH, 1], radius=0.1)
    return particles[np.random.default_rng(1).random(count) < shape(particles.position[:, :2] @ [kx, ky])]


def measured(particles, **options):
    return rs.analysis.autocorrelation(snapshot(particles, (WIDTH, LENGTH), TIME), **options)


@pytest.mark.parametrize(("across", "along"), [(5, 2), (7, -1), (4, 0)], ids=["trailing", "leading", "axisymmetric"])
def test_a_sheared_plane_wave_gives_its_pitch_its_wavelength_and_a_cosine(across, along):
    kx, ky = wave_vector(across, along)
    wakes = measured(planted(kx, ky), bins=(128, 96))
    assert wakes.pitch_angle == pytest.approx(math.degrees(math.atan(ky / kx)), abs=0.01)
    assert wakes.wavelength == pytest.approx(2 * math.pi / kx, rel=1e-3)
    expected = 0.8**2 / 2 * np.cos(kx * wakes.dx[:, None] + ky * wakes.dy)
    np.testing.assert_allclose(wakes.values, expected, atol=0.015)


def test_the_harmonics_of_thin_wakes_do_not_shorten_the_wavelength():
    kx, ky = wave_vector(3, 1)
    wakes = measured(planted(kx, ky, lambda phase: np.cos(phase) > 0.85))
    assert wakes.wavelength == pytest.approx(2 * math.pi / kx, rel=1e-3)


def test_a_moonlet_does_not_hide_the_wakes():
    kx, ky = wave_vector(5, 2)
    wakes = measured(with_moonlet(planted(kx, ky, count=20_000), radius=5.0, mass=50.0**3))
    assert wakes.wavelength == pytest.approx(2 * math.pi / kx, rel=1e-3)


def test_randomly_placed_particles_have_no_wakes_and_no_peak_at_zero_lag():
    wakes = measured(cloud(50_000, [WIDTH, LENGTH, 1]))
    assert math.isnan(wakes.pitch_angle) and math.isnan(wakes.wavelength)
    assert np.abs(wakes.values).max() < 0.02  # Each particle's share with itself would be 0.26.


def test_snapshots_without_a_common_periodic_box_are_refused():
    particles = cloud(10, 5)
    with pytest.raises(rs.InputError, match="same box"):
        rs.analysis.autocorrelation([snapshot(particles), snapshot(particles, (30.0, 30.0))])
    with pytest.raises(rs.InputError, match="shearing or periodic"):
        rs.analysis.autocorrelation(rs.Snapshot(scenario(SPACE), 0, 0.0, particles, None))
