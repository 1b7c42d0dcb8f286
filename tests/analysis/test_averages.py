import io
import json
import math
import sys

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.analysis.averages import average_columns, drift_of
from ringsim_mpi.analysis.overview import rounded
from ringsim_mpi.cli.app import main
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


@pytest.mark.parametrize(("settle", "is_short"), [(5, False), (7, True)])
def test_errors_from_under_four_orbits_are_marked_as_too_small(run, settle, is_short):
    assert ("may be too small" in call("info", run, "--settle", settle).stdout) is is_short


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
    assert "nu_trans 4.0 ± 1.2 m²/s 2220 ± 680 r²Ω" in " ".join(call("info", run).stdout.split())


def test_a_row_that_is_still_being_written_is_passed_over(run):
    with (run / "diagnostics.csv").open("a") as file:
        file.write("41,3e5,1,1,1,1")
    assert rs.analysis.read_diagnostics(run)["step"][-1] == 40


@pytest.mark.parametrize(
    ("encoding", "row"),
    [("ascii", "4.0 +/- 1.2 m^2/s 2220 +/- 680 r^2 Omega"), ("latin-1", "4.0 ± 1.2 m²/s 2220 ± 680 r² Omega")],
)
def test_info_spells_out_what_its_terminal_cannot_show(run, monkeypatch, encoding, row):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setattr(sys, "argv", ["ringsim", "info", str(run)])
    monkeypatch.setattr("warnings.showwarning", None)
    assert main() == 0
    assert row in " ".join(terminal.buffer.getvalue().decode(encoding).split())


def steady_series(memory, count=500, rows=150):
    """Noise of unit variance about 0, which forgets itself in `memory` rows."""
    values, kept = np.random.default_rng(1).normal(size=(rows, count)), math.exp(-1 / memory)
    for row in range(1, rows):
        values[row] = kept * values[row - 1] + math.sqrt(1 - kept**2) * values[row]
    return values.T


@pytest.mark.parametrize(("memory", "most"), [(0.1, 0.005), (7.5, 0.02), (15, 0.05)])
def test_steady_series_are_seldom_said_to_drift(memory, most):
    assert np.mean([bool(drift_of(values)) for values in steady_series(memory)]) < most


def test_a_trend_of_four_times_the_noise_is_found_and_measured():
    drifts = np.array([drift_of(values - np.linspace(0, 4, len(values))) for values in steady_series(2)])
    assert np.mean(drifts != 0) > 0.95 and drifts[drifts != 0].mean() == pytest.approx(-4, rel=0.03)


def test_the_b_ring_has_not_settled_after_three_orbits():
    # Every fifth row of sigma_x in mm/s, over the second half of `ringsim run b-ring`.
    rows = "465 484 499 509 512 510 502 492 489 495 510 525 536 535 522 508 505 512 528 549 572 583 572 560 559 569 586"
    assert drift_of(np.array([*rows.split(), 622, 669, 724], float) / 1000) > 0.1


def test_rounding_in_what_is_conserved_is_no_drift_and_few_rows_tell_nothing():
    times = np.arange(40.0)
    columns = {"time": times, "energy": 1e-9 * times - 1, "momentum_x": 1e-17 * times, "sigma_z": 0 * times}
    assert [average.drift for average in average_columns(columns, 0.0, rs.Scenario.load("plummer")).values()] == [
        0,
        0,
        0,
    ]
    assert drift_of(times[:7]) is None and rs.analysis.Average(1.0, 0.1).drift is None


def test_info_the_report_and_the_api_flag_only_what_drifts(tmp_path):
    settings = scenario(physics_omega=OMEGA, box_size=[90.0, 90.0], time_steps_per_orbit=4, time_orbits=10)
    columns = {"sigma_x": np.arange(41.0), "sigma_y": np.arange(41) % 2}
    run = run_directory(tmp_path, settings, {}, columns)
    # Rows 21 to 40 are averaged.
    assert [average.drift for average in rs.analysis.time_averages(run).values()] == pytest.approx([19, 0])
    assert json.loads(call("info", run, "--json").stdout)["averages"]["sigma_x"]["drift"] == pytest.approx(19)
    call("report", run)
    for text in (call("info", run).stdout, (run / "report.html").read_text()):
        assert text.count("drifts by") == text.count("drifts by +62%") == 1 and "a drift in sigma_x, so" in text


@pytest.mark.parametrize(
    ("mean", "error", "shown"),
    [
        (0.599912, 0.000123, "0.59991 ± 0.00012"),
        (1.23456e-4, 5.56e-6, "(1.235 ± 0.056)e-4"),
        (12345.6, 432.0, "12350 ± 430"),
        (-1e-5, 0.0996, "0.00 ± 0.10"),
        (0.5999, 3e-17, "0.5999"),
        (2.0, math.nan, "2"),
    ],
)
def test_an_average_is_rounded_to_its_error(mean, error, shown):
    assert rounded(mean, error) == shown
