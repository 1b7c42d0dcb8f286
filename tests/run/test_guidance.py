import errno
import json
import re
import warnings

import pytest

import ringsim_mpi as rs
from ringsim_mpi.diagnostics.watchdog import Watchdog
from ringsim_mpi.errors import warn
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.run import runner
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.forecast import Forecast
from ringsim_mpi.run.guidance import advice_on_balance, introduce
from ringsim_mpi.simulation import driver_of
from tests.analysis.planted import run_directory
from tests.analysis.program import call
from tests.run.runs import RING, job_here, resume, start
from tests.support import SHEET, SPACE, cloud, scenario


@pytest.mark.parametrize(("side", "warns"), [(50.0, True), (170.0, False)])
def test_a_run_is_introduced_by_its_numbers_and_a_small_box_is_pointed_out(capsys, side, warns):
    with (console := Console(True)).showing_warnings():
        introduce(rs.Simulation(rs.Scenario.load("viscosity", {"box.size": [side, side]})), console)
    said = capsys.readouterr()
    # With m = 12 r_h*³ and Σ = τm/π, the Toomre wavelength 4π²Σ is 38.6.
    assert "optical depth 0.5, r_h* 0.8;" in said.out and "Toomre wavelengths of 38.6" in said.out
    assert "expected memory" in said.out
    assert ("box.size at least 154" in said.err) == warns


@pytest.mark.parametrize(
    ("every", "imbalance", "remedy"),
    [
        (0, (1.5, 9.0), 'rebalance_every = "auto"'),
        (5, (1.5, 9.0), "fewer ranks"),
        (0, (1.2, 9.0), ""),
        (0, (2, 0.1), ""),
    ],
)
def test_only_an_imbalance_that_costs_time_gets_advice(monkeypatch, every, imbalance, remedy):
    simulation = rs.Simulation(rs.Scenario.load("a-ring", {"box.size": [250.0, 250.0], "box.rebalance_every": every}))
    monkeypatch.setattr(driver_of(simulation).parts.meter, "imbalance", lambda: imbalance)
    advice = advice_on_balance(simulation)
    assert remedy in advice if remedy else advice is None


def watchdog_of(settings):
    return Watchdog(settings, lambda time: settings.dt / 3)


def test_each_warning_names_its_remedy_once(recwarn):
    scenario = rs.Scenario.load("a-ring", {"collisions.lasting": False, "time.steps_per_orbit": 1000})
    watchdog = watchdog_of(scenario)
    watchdog.read({"step": 0, "collision_rate": 0.5 / scenario.dt, "max_overlap": 0.1})
    assert not recwarn
    for step in (10, 20):
        watchdog.read({"step": step, "collision_rate": step / scenario.dt, "max_overlap": 0.9, "time": 1.0})
    sinking, too_long = (str(warning.message) for warning in recwarn)
    assert "too long" in too_long and "time.steps_per_orbit" in too_long
    assert "sink" in sinking and "collisions.lasting" in sinking and "time.steps_per_orbit" in sinking
    assert "time.steps_per_orbit to 20000," in too_long


def test_lasting_contacts_are_warned_of_when_many_sink_and_not_for_one(recwarn):
    watchdog = watchdog_of(rs.Scenario.load("a-ring", {"time.steps_per_orbit": 1000}))
    row = {"collision_rate": 0, "max_overlap": 0.9, "time": 1.0}
    watchdog.read(row, sunken_share=0.001)
    assert not recwarn
    watchdog.read(row, sunken_share=0.05)
    assert "raise time.steps_per_orbit" in str(recwarn.pop().message)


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
        found = re.findall(r"(time\.\w+) to ([\d.e+-]*\d)", " ".join(w.message for w in job.console.warnings))
        return {key: float(value) for key, value in found}

    coarse = rs.Scenario.load(name, settings | {"output.plots": False, "output.snapshot_every": 0})
    fine = coarse.replace(advice(coarse))
    assert coarse.dt / 1001 < fine.dt < coarse.dt
    assert not advice(fine.replace({"output.diagnostics_every": round(coarse.dt / fine.dt)}))


def test_warnings_reach_the_summary_info_and_the_report_once_each_across_jobs(tmp_path):
    with job_here() as job:
        with job.console.showing_warnings():
            warnings.warn("said <before> the run\nhad a directory", stacklevel=1)
        runner.start(rs.Scenario.load("a-ring", RING | {"time.steps": 1}), "ring", tmp_path, False, job)
    resume(tmp_path, 2)
    early, small_box = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert early == "said <before> the run had a directory" and "box is too small" in small_box
    assert (tmp_path / "run.log").read_text().count(small_box) == 1
    assert call("info", tmp_path).stdout.count(f"warning: {small_box}") == 1
    (tmp_path / "run.log").unlink()
    assert json.loads(call("info", tmp_path, "--json").stdout)["warnings"] == [early, small_box]


def recorded(folder):
    return [(entry["code"], entry["message"]) for entry in json.loads((folder / ".warnings.json").read_text())]


def test_the_record_is_written_at_once_and_a_later_job_adds_only_what_is_new(tmp_path):
    first = [("central-figure", "j2"), ("central-figure", "c22"), ("file-kept", "a-1"), ("other", "x")]
    second = [("central-figure", "other words"), ("file-kept", "a-1"), ("file-kept", "a-2"), ("other", "y")]
    for given, expected in ((first, first), (second, first + second[2:])):
        console, shows = Console(True), warnings.showwarning
        console.recall_warnings(RunDirectory(tmp_path))
        console.write_into(RunDirectory(tmp_path))
        with console.showing_warnings():
            for code, message in given * 2:
                warn(code, message)
            assert recorded(tmp_path) == expected
        assert warnings.showwarning is shows


def test_overwriting_removes_the_record_and_a_sound_run_has_none(tmp_path):
    start(tmp_path, 0)
    assert [code for code, _ in recorded(tmp_path)] == ["small-box"]
    start(tmp_path, 0, {"box.size": [250.0, 250.0]}, overwrite=True)
    assert not (tmp_path / ".warnings.json").exists()


@pytest.mark.parametrize("content", [None, b'[{"code": "sm', b"[1]", b"null", b"\xff\0"])
def test_a_run_with_no_record_or_a_damaged_one_resumes_and_lists_each_warning_once(tmp_path, content):
    start(tmp_path, 0)
    ((_, small_box),), record = recorded(tmp_path), tmp_path / ".warnings.json"
    record.unlink() if content is None else record.write_bytes(content)
    (tmp_path / "run.log").write_text("warning: from the log\n")
    assert resume(tmp_path, 1) == 0
    (tmp_path / "run.log").write_text("warning: no longer read\n")
    assert json.loads(call("info", tmp_path, "--json").stdout)["warnings"] == [small_box, "from the log"]


def test_a_record_that_finds_no_room_waits_for_some(tmp_path, monkeypatch):
    def fail_once(*_):
        monkeypatch.undo()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("ringsim_mpi.io.warning_record.write_atomically", fail_once)
    assert start(tmp_path, 0) == 0
    assert [code for code, _ in recorded(tmp_path)] == ["small-box"]


def test_the_log_alone_tells_the_warnings_of_an_earlier_releases_job_that_was_killed(tmp_path):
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
    with warnings.catch_warnings(action="error"):
        forecast.announce(0, 0.0)
    said = capsys.readouterr()
    assert "at least" in said.out and "4 snapshots" in said.out
    with pytest.warns(rs.RingsimWarning, match="the disk cannot hold"):
        forecast.review(1000, 1e-12)
