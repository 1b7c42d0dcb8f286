"""A whole run directory of the first release must open and resume for ever. Never write the fixture again.

It is `run a-ring --steps 10` with the settings of `runs.RING`, and over them those below.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.rings import AS_REBOUND
from ringsim_mpi.step.cycle import CyclePlan
from tests.analysis.program import call
from tests.run.runs import RING, resume, saved_steps, snapshot_path

FIXTURE = Path(__file__).parent / "data" / "run_version_1"
SETTINGS = {"box.size": [12.0, 12.0], "box.root_boxes": [8, 8], "particles.velocity_dispersion": 0.002}
SETTINGS |= AS_REBOUND  # That release had no other methods.


@pytest.fixture
def run(tmp_path):
    shutil.copytree(FIXTURE, tmp_path / "run")
    (tmp_path / "run" / ".lock").write_text("process 7 on node2\n")  # As that release left it.
    return tmp_path / "run"


def test_it_opens_with_the_values_that_numpy_finds(run):
    facts = json.loads(call("info", run, "--json").stdout)
    assert (facts["step"], facts["particles"], facts["finished"], facts["damaged"]) == (10, 48, True, [])
    stored = np.genfromtxt(run / "diagnostics.csv", delimiter=",", names=True)
    np.testing.assert_equal(rs.analysis.read_diagnostics(run), {name: stored[name] for name in stored.dtype.names})


def rows_of_an_unbroken_run(steps):
    """It takes the fixture's state at step 10, as today's tree errs otherwise than the one that led there."""
    simulation = rs.Simulation(rs.Scenario.load("a-ring", RING | SETTINGS | {"collisions.lasting": False}))
    simulation.run(8)
    simulation.measure()  # The next row's collision rate counts from here.
    simulation.run(2)
    own, saved = simulation.particles, rs.read_snapshot(snapshot_path(FIXTURE, 10)).particles
    own.position, own.velocity = saved.position[own.id], saved.velocity[own.id]
    simulation._stepper.cycle.plan = CyclePlan(1)  # That release built new trees in every step.
    for step in steps:
        simulation.run(step - simulation.steps)
        yield simulation.measure()


def test_it_resumes_as_the_run_that_made_it_goes_on(run):
    assert resume(run, 20) == 0
    assert saved_steps(run) == [0, 10, 20] and rs.Scenario.load(run / "scenario.toml").total_steps == 20
    assert {path.name for path in run.iterdir()} - {path.name for path in FIXTURE.iterdir()} == {
        ".lock",
        ".warnings.json",
        "snapshot_00000020.h5",
    }
    resumed, before = (rs.analysis.read_diagnostics(folder) for folder in (run, FIXTURE))
    after = list(rows_of_an_unbroken_run([12, 16, 20]))
    for name in ("step", "sigma_x", "sigma_z", "collision_rate"):
        unbroken = [*before[name][:3], *(row[name] for row in after)]
        assert resumed[name] == pytest.approx(unbroken, rel=1e-6, nan_ok=True)
