import json
import re

import pytest

import ringsim_mpi as rs
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.forecast import Forecast
from ringsim_mpi.run.guidance import Watchdog, introduce
from tests.analysis.planted import run_directory
from tests.analysis.program import call
from tests.run.runs import RING, job_here, resume, start
from tests.support import SHEET, SPACE, cloud, scenario


@pytest.mark.parametrize(("side", "warns"), [(50.0, True), (170.0, False)])
def test_a_run_is_introduced_by_its_numbers_and_a_small_box_is_pointed_out(capsys, side, warns):
    simulation = rs.Simulation(rs.Scenario.load("viscosity", {"box.size": [side, side]}))
    introduce(simulation.scenario, simulation.particles, Comm(), 1, Console(True))
    said = capsys.readouterr()
    # With m = 12 r_h*³ and Σ = τm/π, the Toomre wavelength 4π²Σ is 38.6.
    assert "optical depth 0.5, r_h* 0.8;" in said.out and "Toomre wavelengths of 38.6" in said.out
    assert "expected memory" in said.out
    assert ("box.size at least 154" in said.err) == warns


def test_each_warning_names_its_remedy_once(capsys):
    scenario = rs.Scenario.load("a-ring", {"collisions.lasting": False})
    watchdog = Watchdog(scenario, Console(True))
    watchdog.read({"step": 0, "collision_rate": 0.5 / scenario.dt, "max_overlap": 0.1})
    assert not capsys.readouterr().err
    for step in (10, 20):
        watchdog.read({"step": step, "collision_rate": 2 / scenario.dt, "max_overlap": 0.9})
    too_long, sinking = capsys.readouterr().err.splitlines()
    assert "too long" in too_long and "time.steps_per_orbit" in too_long
    assert "sink" in sinking and "collisions.lasting" in sinking and "time.steps_per_orbit" in sinking
    Watchdog(scenario.replace({"gravity.softening": 0.0}), Console(True)).read(
        {"collision_rate": 0, "max_overlap": 1.9}
    )
    assert "gravity.softening" in capsys.readouterr().err


def test_lasting_contacts_are_warned_of_when_many_sink_and_not_for_one(capsys):
    watchdog, row = Watchdog(rs.Scenario.load("a-ring"), Console(True)), {"collision_rate": 0, "max_overlap": 0.9}
    watchdog.read(row, sunken_share=0.001)
    assert not capsys.readouterr().err
    watchdog.read(row, sunken_share=0.05)
    assert "raise time.steps_per_orbit" in capsys.readouterr().err


GAS = {"box.size": [8.0] * 3, "box.root_boxes": [1, 1, 1], "collisions.model": "hard", "time.end": 20.0}
PATCH = {"box.size": [20.0, 20.0], "box.root_boxes": [1, 1], "time.orbits": 0.5}


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("two-body", {"time.integrator": "euler", "time.orbits": 1}),
        ("two-body", {"time.steps_per_orbit": 50, "time.orbits": 2, "bodies.0.e": 0.97}),
        ("two-body", {"time.integrator": "leapfrog_kdk", "time.dt": 0.3, "time.tolerance": 1.0, "bodies.0.e": 0.9}),
        ("b-ring", PATCH | {"time.steps_per_orbit": 20}),
        ("granular-gas", GAS | {"time.dt": 2.0}),
    ],
)
def test_a_run_on_the_step_that_a_warning_names_gets_no_such_warning(tmp_path, name, settings):
    def advice(settings):
        with job_here() as job:
            runner.start(settings, name, tmp_path, True, job)
        found = re.findall(r"(time\.\w+) to ([\d.e+-]*\d)", " ".join(job.console.warnings))
        return {key: float(value) for key, value in found}

    coarse = rs.Scenario.load(name, settings | {"output.plots": False, "output.snapshot_every": 0})
    fine = coarse.replace(advice(coarse))
    assert coarse.dt / 1001 < fine.dt < coarse.dt
    assert not advice(fine.replace({"output.diagnostics_every": round(coarse.dt / fine.dt)}))


def test_warnings_reach_the_summary_info_and_the_report_once_each_across_jobs(tmp_path):
    with job_here() as job:
        job.console.warn("said <before> the run\nhad a directory")
        runner.start(rs.Scenario.load("a-ring", RING | {"time.steps": 1}), "ring", tmp_path, False, job)
    resume(tmp_path, 2)
    early, small_box = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert early == "said <before> the run had a directory" and "box is too small" in small_box
    assert (tmp_path / "run.log").read_text().count(small_box) == 2
    assert call("info", tmp_path).stdout.count(f"warning: {small_box}") == 1
    (tmp_path / "run.log").unlink()
    assert json.loads(call("info", tmp_path, "--json").stdout)["warnings"] == [early, small_box]


def test_the_log_alone_tells_the_warnings_of_a_job_that_was_killed(tmp_path):
    run_directory(tmp_path, scenario(SHEET), {})
    first, other = "by step 10, 1 particle had left the <open> box", "hard spheres sink, by up to 61% of a radius"
    lines = [first, other, "by step 1,200, 35 particles had left the <open> box", "cut sho"]
    (tmp_path / "run.log").write_text("\n".join(f"step 5 of 9\nwarning: {line}" for line in lines))
    assert json.loads(call("info", tmp_path, "--json").stdout)["warnings"] == [first, other]
    call("report", tmp_path)
    assert (tmp_path / "report.html").read_text().count("had left the &lt;open&gt; box") == 1


def test_the_expected_output_is_what_is_then_written(tmp_path, capsys):
    for job in (lambda: start(tmp_path, 25), lambda: resume(tmp_path, 45)):
        before = {path.name for path in tmp_path.glob("*.h5")} | {"snapshot_00000000.h5"}
        job()
        said = capsys.readouterr()
        kilobytes, snapshots = re.search(r"expected output: ([\d.]+) kB more, in (\d+) snapshots", said.out).groups()
        written = [path.stat().st_size for path in tmp_path.glob("*.h5") if path.name not in before]
        assert int(snapshots) == len(written) and 1000 * float(kilobytes) == pytest.approx(sum(written), rel=0.1)
        assert "disk" not in said.err


def test_output_beyond_any_disk_is_pointed_out_on_starting_and_on_resuming(tmp_path, capsys):
    for job in (lambda: start(tmp_path, 10**15, wall_time=0), lambda: resume(tmp_path, wall_time=0)):
        job()
        assert capsys.readouterr().err.count("the disk cannot hold the output") == 1


def test_a_variable_step_that_proves_short_brings_the_disk_warning(tmp_path, capsys):
    settings = scenario(SPACE, time_integrator="leapfrog_kdk", time_tolerance=1e-3, time_end=10.0)
    directory = RunDirectory(run_directory(tmp_path, settings, {0: cloud(2, 1.0)}))
    forecast = Forecast(settings, directory, Console(True))
    forecast.announce(0, 0.0)
    said = capsys.readouterr()
    assert "at least" in said.out and "4 snapshots" in said.out and not said.err
    forecast.review(1000, 1e-12)
    assert "the disk cannot hold" in capsys.readouterr().err
