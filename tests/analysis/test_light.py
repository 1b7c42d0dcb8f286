import math

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.analysis import brightness, line_of_sight_optical_depth
from tests.analysis.planted import snapshot
from tests.analysis.program import call, refusal
from tests.support import SHEET, SMALL_RING, cloud, scenario, sets


@pytest.fixture(scope="module")
def dilute():
    """An optical depth of 1, and a filling factor of 0.002."""
    side = math.sqrt(20_000 * math.pi)
    position = cloud(20_000, [side, side, 670]).position
    return snapshot(rs.Particles(position=position, radius=1.0), (side, side), time=0.3)


@pytest.fixture(scope="module")
def dense():
    particles = cloud(60, [10, 8, 3], radius=0.9, seed=4)
    return snapshot(particles, (10.0, 8.0), time=0.21)


def unit(elevation, azimuth):
    up, around = np.radians([elevation, azimuth])
    return np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])


@pytest.mark.parametrize(("sun", "observer"), [((60, 0), (30, 40)), ((25, 100), (70, 250)), ((50, 0), (-30, 20))])
def test_a_thick_dilute_layer_has_the_classical_single_scattering(dilute, sun, observer):
    phase, mu0, mu = math.acos(unit(*sun) @ unit(*observer)), unit(*sun)[2], unit(*observer)[2]
    law = 8 / (3 * math.pi) * (math.sin(phase) + (math.pi - phase) * math.cos(phase))
    lit = mu0 / (mu + mu0) * (1 - math.exp(-1 / mu - 1 / mu0))
    unlit = mu0 / (-mu - mu0) * (math.exp(1 / mu) - math.exp(-1 / mu0))
    wanted = 0.5 * law / 4 * (lit if mu > 0 else unlit)
    assert brightness(dilute, sun, observer, orders=1, rays=100_000) == pytest.approx(wanted, rel=0.02)


@pytest.mark.parametrize("elevation", [20, 90, -45])
def test_at_zero_phase_every_visible_spot_is_lit(dilute, elevation):
    wanted = 0.3 * (8 / 3) * (1 - math.exp(-1 / abs(unit(elevation, 0)[2]))) / 4
    assert brightness(dilute, (elevation, 70), (elevation, 70), 0.3, 1, 50_000) == pytest.approx(wanted, rel=0.02)


def test_white_spheres_reflect_or_transmit_all_the_light(dense):
    from ringsim_mpi.analysis.state import SavedState

    sun, state, (nodes, weights) = (35, 10), SavedState(dense), np.polynomial.legendre.leggauss(6)
    scattered = 0.0
    for side in (1, -1):
        for mu, weight in zip((nodes + 1) / 2, weights / 2):
            elevation = side * math.degrees(math.asin(mu))
            ring = [brightness(state, sun, (elevation, a), 1.0, rays=3000) for a in np.arange(12) * 30 + 100 * mu]
            scattered += 2 * weight * mu * np.mean(ring) / unit(*sun)[2]
    direct = math.exp(-line_of_sight_optical_depth(dense, *sun, rays=50_000) / unit(*sun)[2])
    assert scattered + direct == pytest.approx(1, abs=0.01)


def test_each_order_adds_a_power_of_the_albedo_and_light_is_reciprocal(dense):
    sun, observer = (40, 10), (20, 130)
    first, second, third, all_of_it = (brightness(dense, sun, observer, 1.0, orders) for orders in (1, 2, 3, None))
    assert first < second < third < all_of_it
    dark = 0.3 * first + 0.09 * (second - first) + 0.027 * (third - second)
    assert brightness(dense, sun, observer, 0.3, 3) == pytest.approx(dark, rel=0.005)
    assert brightness(dense, observer, sun, 1.0) / unit(*observer)[2] == pytest.approx(
        all_of_it / unit(*sun)[2], rel=0.01
    )


def test_threads_change_no_bit(dense, monkeypatch):
    both = brightness(dense, (40, 10), (-20, 130), 0.9, rays=20_000)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert brightness(dense, (40, 10), (-20, 130), 0.9, rays=20_000) == both > 0


@pytest.mark.parametrize("forcing", [{"box.nonlinearity": 0.6}, {"moon": {"mass": 2e4, "distance": 100.0}}])
def test_rays_cross_the_images_of_a_forced_box(forcing, tmp_path):
    """A thick, random layer stays one, with the optical depth of the moment."""
    patch = {"generator": "ring_patch", "optical_depth": 0.8, "radius": 0.15, "mass": 1.0, "scale_height": 20.0}
    free = {"particles": patch | {"velocity_dispersion": 0.0}, "gravity.method": "none", "collisions.model": "none"}
    simulation = rs.Simulation(scenario(SHEET, free, forcing, physics_omega_z=0.0, time_dt=0.1))
    for steps in (95, 25):
        simulation.run(steps)
        simulation.save(tmp_path / "state.h5")
        depth = simulation.measure()["optical_depth"]
        assert abs(depth / 0.8 - 1) > 0.25
        for state in tmp_path / "state.h5", rs.read_snapshot(tmp_path / "state.h5"):
            assert line_of_sight_optical_depth(state, 50, 20, 50_000) == pytest.approx(depth, rel=0.02)
            assert rs.analysis.radial_profile(state, 4).coverage.mean() == pytest.approx(depth, rel=1e-9)


def test_an_empty_box_is_dark():
    assert brightness(snapshot(cloud(0, 1)), (30, 0), (30, 0), rays=10) == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sun": 30}, "sun is 30"),
        ({"observer": (0, 0)}, "observer's elevation"),
        ({"albedo": 1.1}, "albedo"),
        ({"orders": 0}, "orders"),
        ({"rays": 0}, "rays"),
        ({"rays": 10**30}, "rays"),
        ({"sun": ("20", "0")}, r"sun is \('20', '0'\), but must be 2 numbers"),
    ],
)
def test_impossible_light_is_refused(dense, options, words):
    with pytest.raises(rs.InputError, match=words):
        brightness(dense, **{"sun": (30, 0), "observer": (30, 0)} | options)


def test_observe_averages_the_snapshots_and_spares_a_table(tmp_path):
    call("run", *sets(SMALL_RING | {"output.snapshot_every": 10}), "--steps", 40, "--output", tmp_path)
    options = "--against", "phase", "--sun", 30, 10, "--observer", 30, 50, "--rays", 30_000
    assert "scatter of 3 snapshots" in call("observe", tmp_path, *options).stdout
    table = np.genfromtxt(tmp_path / "light-phase.csv", delimiter=",", names=True)
    assert table["phase_angle"][[0, -1]] == pytest.approx([0, 120])
    each = [brightness(tmp_path / f"snapshot_{step:08}.h5", (30, 10), (30, 190), rays=10_000) for step in (20, 30, 40)]
    assert table["brightness"][-1] == pytest.approx(np.mean(each), rel=1e-5)
    assert table["brightness_error"][-1] == pytest.approx(np.std(each, ddof=1) / math.sqrt(3), rel=1e-4)
    assert (tmp_path / "light-phase.png").exists() and (tmp_path / "lit.png").exists()
    assert "--overwrite" in refusal("observe", tmp_path, *options)
    assert "azimuth, elevation or phase" in refusal("observe", tmp_path, "--against", "time")


def test_a_breathing_box_is_observed_at_one_phase_which_is_named(tmp_path):
    breathing = {"box.nonlinearity": 0.5, "time.steps_per_orbit": 100, "output.snapshot_every": 25}
    call("run", *sets(SMALL_RING | breathing | {"gravity.method": "none"}), "--steps", 250, "--output", tmp_path)
    assert "2 snapshots, steps 150 to 250, at the orbital phase 180°" in call("observe", tmp_path, "--rays", 200).stdout
