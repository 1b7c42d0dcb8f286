"""A run that is stopped and taken up again is the run that was never stopped."""

import json
import math
import signal
import time

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.run import runner
from ringsim_mpi.run.interrupts import parse_wall_time
from ringsim_mpi.step.stepper import Stepper
from tests.run.runs import (
    ALWAYS_SAVING,
    ENDLESS,
    RING,
    RunningJob,
    assert_as_if_unbroken,
    assert_resumes_unharmed,
    contents,
    job_here,
    resume,
    run_arguments,
    saved_steps,
    snapshot_path,
    start,
)
from tests.support import bits, everyone, last_snapshot, ringsim


def summary_of(directory):
    return json.loads((directory / "summary.json").read_text())


@pytest.fixture
def run(tmp_path):
    return tmp_path / "run"


def test_a_run_extended_on_other_ranks_has_the_bits_and_rows_of_an_unbroken_one(run):
    start(run, 13)
    ringsim("resume", run, "--steps", 24, ranks=3)
    ringsim("resume", run, "--orbits", 0.035, ranks=2)
    assert (summary_of(run)["steps"], summary_of(run)["ranks"]) == (35, 2)
    assert_as_if_unbroken(run, also_saved=[13, 24])
    assert summary_of(run)["collisions"] == summary_of(run.with_name("run-unbroken"))["collisions"] > 0


def test_each_signal_and_the_wall_time_save_and_exit_with_status_75(run):
    stopped = ringsim(*run_arguments(run, ENDLESS), "--wall-time", "0s", ranks=2, status=75)
    assert f"stopped by the wall-time limit and saved at step {saved_steps(run)[-1]};" in stopped.stdout
    # SLURM signals the launcher or every task, and one rank may hear long before the others.
    for number, ranks, receiver in [(signal.SIGTERM, 2, None), (signal.SIGUSR1, 2, 1), (signal.SIGINT, 1, 0)]:
        before = saved_steps(run)[-1]
        with RunningJob(run, "resume", run, ranks=ranks) as job:
            job.wait_for_step(before + 1)
            (job.launcher if receiver is None else job.ranks[receiver]).send_signal(number)
            status, output = job.end()
        assert status == 75, output
        assert f"stopped by {number.name} and saved at step {saved_steps(run)[-1]:,};" in output
        assert not summary_of(run)["finished"]
    assert_resumes_unharmed(run)


def test_a_second_ctrl_c_ends_the_run_at_once_but_the_launchers_echo_of_the_first_does_not(monkeypatch):
    with job_here() as job:
        monkeypatch.setattr(time, "monotonic", lambda: 100.0)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert job.interrupts.reason(0) == signal.SIGINT
        monkeypatch.setattr(time, "monotonic", lambda: 103.0)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.fixture
def single_steps(monkeypatch):
    """The stepper returns after each step, as it does when steps are slow."""
    advance = Stepper.advance
    monkeypatch.setattr(Stepper, "advance", lambda self, last, until: advance(self, self.steps + 1, until))


@pytest.mark.mpi
def test_a_run_stopped_after_every_step_keeps_two_checkpoints_and_at_its_end_none(comm, shared_path, single_steps):
    run = shared_path / "run"
    assert start(run, 14, comm=comm, wall_time=0) == 75
    for step in range(2, 14):
        if step % 2:
            resume(run, comm=comm, wall_time=0)
        elif comm.is_root:
            resume(run, wall_time=0)
        saved = comm.broadcast(saved_steps(run))
        assert saved == sorted({*range(0, step, 10), step - 1, step})
    assert resume(run, comm=comm, wall_time=0) == 0
    if comm.is_root:
        assert_as_if_unbroken(run)


@pytest.mark.parametrize(("minutes", "expected"), [(1e-12, list(range(13))), (0, [0, 10, 12]), (1e3, [0, 10, 12])])
def test_checkpoints_come_by_the_clock_and_leave_no_trace(run, monkeypatch, single_steps, minutes, expected):
    written, save = [], rs.Simulation.save
    monkeypatch.setattr(rs.Simulation, "save", lambda self, path: (written.append(self.steps), save(self, path)))
    start(run, 12, {"output.checkpoint_minutes": minutes})
    assert written == expected
    assert_as_if_unbroken(run)


def test_snapshots_that_were_asked_for_survive_a_change_of_cadence(run):
    start(run, 20, ALWAYS_SAVING)
    scenario = run / "scenario.toml"
    scenario.write_text(scenario.read_text().replace("snapshot_every = 10", "snapshot_every = 12"))
    resume(run, 30)
    assert saved_steps(run) == [0, 10, 20, 24, 30]


def test_resuming_a_finished_run_changes_nothing(run):
    start(run, 13)
    before = contents(run)
    assert resume(run) == 0
    assert contents(run) == before


def test_an_extension_that_fails_does_not_pass_for_finished(run, monkeypatch):
    start(run, 10)
    monkeypatch.setattr(Stepper, "advance", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        resume(run, 20)
    assert not (run / "summary.json").exists()


def test_a_resume_that_would_be_another_run_is_refused_and_changes_nothing(run):
    start(run, 13)
    scenario = run / "scenario.toml"
    before = contents(run)
    with pytest.raises(rs.InputError, match="already at step 13"):
        resume(run, 12)
    assert contents(run) == before
    scenario.write_text(scenario.read_text().replace("softening = 0.1", "softening = 0.2"))
    before = contents(run)
    with pytest.raises(rs.InputError, match=r"gravity\.softening .* start a new run"):
        resume(run, 20)
    assert contents(run) == before


def test_snapshots_alone_are_enough_to_resume(run, capsys):
    start(run, 10)
    expected = rs.Simulation.resume(snapshot_path(run, 10))
    expected.run(5)
    for name in ("scenario.toml", "diagnostics.csv", "summary.json"):
        (run / name).unlink()
    resume(run, 15)
    assert "lacks rows from before step 10" in capsys.readouterr().err
    assert bits(last_snapshot(run).particles) == bits(expected.gather())


@pytest.mark.mpi
def test_a_new_run_from_a_snapshot_finds_the_sheared_images_where_they_were(shared_path):
    old = rs.Simulation(rs.Scenario.load("a-ring", RING))
    for generation in range(2):  # The second snapshot's own run began with an offset.
        old.run(37)
        old.save(path := shared_path / f"{generation}.h5")
        new = rs.Simulation(rs.Scenario.load("a-ring", RING | {"particles.file": str(path), "seed": 2}))
        assert (new.steps, new.time, bits(everyone(new))) == (0, 0, bits(everyone(old)))
        slid = -1.5 * 40 * 2 * np.pi * 0.037 * (generation + 1)
        assert new.scenario.box.shear_offset == pytest.approx((slid + 20) % 40 - 20)
        old._space.discard_trees()  # Trees that were kept would have other errors than the new run's.
        assert new.measure()["nu_grav"] == pytest.approx(old.measure()["nu_grav"], rel=1e-5)
        old = new


def test_a_run_does_not_overwrite_the_snapshot_that_it_starts_from(run):
    start(run, 3)
    with pytest.raises(rs.InputError, match="would delete"):
        start(run, 3, {"particles.file": str(snapshot_path(run, 3))}, overwrite=True)
    assert saved_steps(run) == [0, 3]


def test_wall_times_are_read_as_slurm_writes_them():
    seconds = {"90s": 90, "1.5h": 5400, "2d": 172800, "30": 1800, "5:30": 330, "1:02:03": 3723, "1-12": 129600}
    assert {text: parse_wall_time(text) for text in seconds} == seconds
    with pytest.raises(rs.InputError, match="--wall-time"):
        parse_wall_time("soon")


def test_a_run_of_variable_steps_ends_on_time_and_extends_with_the_same_bits(tmp_path):
    def run(name, orbits):
        settings = {"time.integrator": "leapfrog_kdk", "time.tolerance": 1e-5, "time.orbits": orbits}
        with job_here() as job:
            runner.start(
                rs.Scenario.load("two-body", settings | {"output.plots": False}), name, tmp_path / name, False, job
            )
        return tmp_path / name

    whole, halves = run("whole", 2), run("halves", 1)
    with job_here() as job:
        assert runner.resume(halves, {"time.orbits": 2}, job).status == 0
    assert 0 <= last_snapshot(halves).time - 4 * math.pi < 2 * math.pi / 1000
    assert bits(last_snapshot(halves).particles) == bits(last_snapshot(whole).particles)
    assert (halves / "diagnostics.csv").read_text() == (whole / "diagnostics.csv").read_text()
