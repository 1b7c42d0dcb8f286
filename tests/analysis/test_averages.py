import json
import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.planted import run_directory, with_moonlet
from tests.analysis.program import call, refusal
from tests.support import cloud, scenario

OMEGA, RADIUS = 2e-4, 3.0
BY_ORBIT = np.array([50.0, 40, 30, 20, 10, 1, 2, 4, 8, 5])
SETTLED = BY_ORBIT[5:]
ERROR = SETTLED.std(ddof=1) / math.sqrt(5)


@pytest.fixture
def run(tmp_path):
    """Ten orbits of four rows. Within an orbit, the rows swing about that orbit's value."""
    settings = scenario(physics_omega=OMEGA, box_size=[900.0, 900.0], time_steps_per_orbit=4, time_orbits=10)
    series = np.append(99, (BY_ORBIT[:, None] + [1, -1, 3, -3]).ravel())
    particles = cloud(200, [900, 900, 5])
    particles.radius[:] = RADIUS
    columns = {"sigma_x": series, "nu_trans": series, "nu_coll": -series / 2, "collision_rate": series}
    return run_directory(tmp_path, settings, {40: with_moonlet(particles, 50 * RADIUS, 1e5)}, columns)


def test_errors_come_from_the_means_of_whole_orbits_in_the_second_half(run):
    averages = rs.analysis.time_averages(run)
    assert (averages["sigma_x"].mean, averages["sigma_x"].error) == pytest.approx((SETTLED.mean(), ERROR))
    # The parts are anticorrelated, so the total's error is not theirs added in quadrature.
    assert (averages["nu_total"].mean, averages["nu_total"].error) == pytest.approx((SETTLED.mean() / 2, ERROR / 2))


@pytest.mark.parametrize("settle", range(10))
def test_settling_is_counted_in_orbits(run, settle):
    assert rs.analysis.time_averages(run, settle)["sigma_x"].mean == pytest.approx(BY_ORBIT[settle:].mean())


def test_one_row_has_no_error_and_no_row_is_refused(run):
    assert math.isnan(rs.analysis.time_averages(run, 10)["sigma_x"].error)
    assert "covers 0 to 10" in refusal("info", run, "--settle", 11)


def test_info_gives_physical_units_and_those_of_the_ring_particles_radius_and_omega(run):
    averages = json.loads(call("info", run, "--json").stdout)["averages"]
    scales = {
        "sigma_x": (RADIUS * OMEGA, "m/s"),
        "nu_trans": (RADIUS**2 * OMEGA, "m²/s"),
        "collision_rate": (OMEGA, "1/s"),
    }
    for name, (scale, unit) in scales.items():
        found = averages[name]
        assert (found["natural_mean"], found["natural_error"]) == pytest.approx((4 / scale, ERROR / scale))
        assert found["unit"] == unit
    assert "nu_trans 4 ± 1.2 m²/s 2222.2 ± 6.8e+02 r²Ω" in " ".join(call("info", run).stdout.split())


def test_a_row_that_is_still_being_written_is_passed_over(run):
    with (run / "diagnostics.csv").open("a") as file:
        file.write("41,3e5,1,1,1,1")
    assert rs.analysis.read_diagnostics(run)["step"][-1] == 40
