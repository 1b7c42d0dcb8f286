"""`run --resume` starts a run or goes on with it, which is all that a job script has to call."""

import shutil

import pytest

import ringsim_mpi as rs
from tests.run.runs import RING, assert_as_if_unbroken, contents, saved_steps
from tests.support import ROOT, ringsim, sets


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def submit(run, *options, **keywords):
    return ringsim("run", *options, "--output", run, "--resume", **keywords)


def refusal(run, *options, **keywords):
    return submit(run, *options, status=2, **keywords).stderr


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_one_line_starts_a_run_and_takes_it_to_its_end_on_other_ranks(run):
    submit(run, *sets(RING), "--steps", 20, "--wall-time", "1h", env={"RINGSIM_WALL_TIME": "0s"}, status=75)
    assert "resuming from step" in submit(run, *sets(RING), "--steps", 20, ranks=2).stdout
    assert_as_if_unbroken(run)


def test_a_new_length_takes_effect_with_the_physics_named_again_or_left_out(run):
    submit(run, *sets(RING), "--steps", 10)
    submit(run, "a-ring", *sets(RING), "--orbits", 0.02)
    submit(run, "--set", "time.steps=30", "--set", "output.snapshot_every=25")
    submit(run)
    assert saved_steps(run) == [0, 10, 20, 25, 30]


def test_a_line_takes_effect_once_so_that_a_later_edit_stands(run):
    submit(run, *sets(RING), "--steps", 4)
    edit(run / "scenario.toml", "steps = 4", "steps = 6")
    submit(run, *sets(RING), "--steps", 4)
    assert saved_steps(run) == [0, 4, 6]


def test_other_physics_is_refused_even_of_a_requeued_job_and_changes_nothing(run):
    submit(run, *sets(RING), "--steps", 4)
    before = contents(run)
    assert "with another seed" in refusal(run, *sets(RING), "--set", "seed=2", env={"SLURM_RESTART_COUNT": "1"})
    assert "with another" in refusal(run, "b-ring")
    assert "--overwrite" in refusal(run, *sets(RING), "--overwrite")
    assert contents(run) == before


def test_an_edited_scenario_file_is_refused_but_does_not_stop_a_requeued_job(run, tmp_path):
    mine = tmp_path / "mine.toml"
    mine.write_text(rs.Scenario.load("a-ring", RING | {"time.steps": 4}).to_toml())
    submit(run, mine)
    edit(mine, "softening = 0.1", "softening = 0.2")
    assert "with another gravity.softening" in refusal(run, mine)
    assert "resuming from step 4" in submit(run, mine, env={"SLURM_RESTART_COUNT": "1"}).stdout


def test_a_line_that_was_refused_counts_as_new_the_next_time(run):
    submit(run, *sets(RING), "--steps", 4)
    edit(run / "scenario.toml", "softening = 0.1", "softening = 0.2")
    assert "gravity.softening" in refusal(run, "--steps", 8)
    edit(run / "scenario.toml", "softening = 0.2", "softening = 0.1")
    submit(run, "--steps", 8)
    assert saved_steps(run) == [0, 4, 8]


def test_a_folder_with_files_of_the_users_is_not_taken_for_a_run(run):
    run.mkdir()
    (run / "diagnostics.csv").write_text("mine")
    assert "already holds diagnostics.csv" in refusal(run, *sets(RING), "--steps", 4)
    assert contents(run) == {"diagnostics.csv": b"mine"}


def test_a_run_of_an_earlier_release_goes_on_by_the_line_that_began_it(run):
    fixtures = ROOT / "tests" / "io" / "data" / "runs_of_third_release"
    shutil.copytree(fixtures / "plain", run)
    submit(run, fixtures / "plain.toml", "--steps", 110, "--set", "output.plots=false")
    assert saved_steps(run)[-1] == 110


def test_a_run_of_the_first_release_goes_on_by_its_directory_alone(run):
    shutil.copytree(ROOT / "tests" / "io" / "data" / "run_version_1", run)
    submit(run, "--steps", 12)
    assert saved_steps(run) == [0, 10, 12]
