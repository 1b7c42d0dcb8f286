"""Runs and a study of the third release must open and resume for ever. Never write the fixtures again.

Each run has snapshots at steps 100 and 104. `plain` and `soft` come from `plain.toml`, with that release's defaults.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.run.runs import resume, saved_steps, snapshot_path
from tests.support import everyone, ringsim

FIXTURES = Path(__file__).parent / "data" / "runs_of_third_release"
NAMES = ["plain", "soft", "pile", "a-ring"]
pytestmark = pytest.mark.filterwarnings("ignore:particles overlapped")


@pytest.mark.mpi
@pytest.mark.parametrize("name", NAMES)
def test_it_goes_on_as_that_release_did(name):
    """The pile's tree now has its net force taken out. The others differ only by the CPU's rounding."""
    simulation = rs.Simulation.resume(snapshot_path(FIXTURES / name, 100))
    start = everyone(simulation).velocity
    simulation.run(4)
    stored = rs.read_snapshot(snapshot_path(FIXTURES / name, 104)).particles.velocity
    assert (
        np.abs(everyone(simulation).velocity - stored).max()
        < (0.1 if name == "pile" else 0.003) * np.abs(stored - start).max()
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_directory_resumes_with_its_rows_and_its_methods(name, tmp_path):
    run = Path(shutil.copytree(FIXTURES / name, tmp_path / "run"))
    before = rs.analysis.read_diagnostics(run)
    assert resume(run, 156) == 0 and saved_steps(run)[-1] == 156
    np.testing.assert_equal({key: values[:3] for key, values in rs.analysis.read_diagnostics(run).items()}, before)
    went_on = rs.read_snapshot(snapshot_path(run, 156)).scenario
    assert not (went_on.time.adaptive or went_on.gravity.far_field or went_on.gravity.mutual)
    assert went_on.collisions.lasting == (name in ("pile", "a-ring"))


def test_a_script_that_left_its_keys_alone_still_extends_its_run(tmp_path):
    run = Path(shutil.copytree(FIXTURES / "plain", tmp_path / "run"))
    longer = rs.Scenario.load(FIXTURES / "plain.toml", {"time.steps": 110, "output.plots": False})
    simulation = rs.run_scenario(longer, run)
    assert simulation.steps == 110 and not simulation.scenario.collisions.lasting


def test_a_new_run_from_its_snapshot_gets_todays_defaults():
    path = snapshot_path(FIXTURES / "soft", 104)
    old = rs.read_snapshot(path).scenario
    new = rs.Simulation(old.replace({"particles.file": path, "collisions.cohesion": 1000.0})).scenario
    assert new.time.adaptive and new.gravity.far_field and new.collisions.damping == "by_speed"
    assert new.collisions.impact_speed > 2 * old.collisions.impact_speed


def test_its_study_is_extended_by_the_line_that_began_it(tmp_path):
    study = Path(shutil.copytree(FIXTURES / "study", tmp_path / "study"))
    keys = "box.size=[12,12]", "box.root_boxes=[2,2]", "output.plots=false", "gravity.method=none"
    options = [word for key in keys for word in ("--set", key)]
    ringsim("study", "viscosity", *options, "--steps", 60, "--converge", "--settle", 0, "--output", study)
    assert saved_steps(study / "base" / "seed=1") == [0, 40, 60]
    assert saved_steps(study / "base" / "half-step" / "seed=1") == [0, 80, 120]
