"""`--until-steady`."""

import json

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.analysis.averages import average_columns
from tests.analysis.program import call, refusal
from tests.support import bits, last_snapshot, ringsim, sets

PATCH = {"box.size": [40.0, 40.0], "gravity.method": "none", "collisions.lasting": False, "output.plots": False}
PATCH |= {"time.steps_per_orbit": 100, "output.diagnostics_every": 5, "output.snapshot_every": 0}


def run(folder, *words, **settings):
    return call("run", "viscosity", *sets(PATCH | settings), "--output", folder, *words)


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    folder = tmp_path_factory.mktemp("steady") / "run"
    assert "steady to 2%" in run(folder, "--until-steady", "--orbits", 200).stdout
    return folder


def is_steady(columns, scenario, rows):
    early = {name: values[:rows] for name, values in columns.items()}
    averages = average_columns(early, early["time"][-1] / 2, scenario)
    watched = [averages[name] for name in ("sigma_x", "sigma_y", "sigma_z", "nu_total")]
    return all(average.drift == 0 and average.error <= 0.02 * average.mean for average in watched)


def test_it_ends_with_the_first_orbit_whose_averages_are_steady_and_precise(steady):
    last, columns = last_snapshot(steady), rs.analysis.read_diagnostics(steady)
    orbits = last.step // 100
    assert last.step % 100 == 0 and 8 <= orbits < 200
    assert [is_steady(columns, last.scenario, 20 * k + 1) for k in range(8, orbits + 1)] == [False] * (orbits - 8) + [
        True
    ]
    assert json.loads(call("info", steady, "--json").stdout)["finished"]


def test_a_restart_on_other_ranks_ends_at_the_same_step_with_the_same_bits(steady, tmp_path):
    assert "not steady to 2%: it takes 8 orbits" in run(tmp_path, "--until-steady", 0.02, "--steps", 433).stderr
    ringsim("resume", tmp_path, "--orbits", 200, ranks=2)
    assert bits(last_snapshot(tmp_path).particles) == bits(last_snapshot(steady).particles)
    assert (tmp_path / "diagnostics.csv").read_text() == (steady / "diagnostics.csv").read_text()

    summary, step = (tmp_path / "summary.json").read_text(), last_snapshot(tmp_path).step
    call("resume", tmp_path)
    assert (tmp_path / "summary.json").read_text() == summary
    call("resume", tmp_path, "--until-steady", 0, "--steps", step + 250)
    assert last_snapshot(tmp_path).step == step + 250 and (tmp_path / f"snapshot_{step:08}.h5").exists()


def test_a_ring_that_heats_for_ever_runs_its_length_and_says_so(tmp_path):
    elastic = {"collisions.restitution": 1.0}
    assert "sigma_x still drifts" in run(tmp_path, "--until-steady", 0.5, "--orbits", 12, **elastic).stderr
    assert last_snapshot(tmp_path).step == 1200


def test_a_breathing_boxs_cycle_is_neither_an_error_nor_a_drift():
    scenario = rs.Scenario.load("density-wave")
    orbits = np.arange(2035) / 100
    columns = {"time": orbits * scenario.period, "sigma_x": 3 + np.cos(2 * np.pi * orbits)}
    columns["nu_trans"] = (-1 - 4 * np.cos(2 * np.pi * orbits)) * (1 - 0.7 * np.cos(2 * np.pi * orbits))
    averages = average_columns(columns, columns["time"][-1] / 2, scenario)
    average = averages["sigma_x"]
    assert averages["nu_total"].mean == pytest.approx(-1) and columns["nu_trans"].mean() > 0
    assert (average.mean, average.error, average.drift) == pytest.approx((3, 0, 0), abs=1e-12)


@pytest.mark.parametrize("name", ["moon-wake", "plummer"])
def test_what_has_no_steady_state_is_refused(name):
    assert "can become steady" in refusal("run", name, "--until-steady")
