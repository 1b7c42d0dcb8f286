"""A study is its runs made alone, pooled into one table, however it was stopped and on whatever ranks."""

import csv
import os
import signal
import subprocess
import time

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.study.file import study_named
from ringsim_mpi.study.grid import Run
from ringsim_mpi.study.tasks import Task, ranks_at_first
from tests.plotting.browser import CHROMIUM, browser
from tests.support import command, ringsim, sets
from tests.warm.server import warm_python

SMALL = {"box.size": [30.0, 30.0], "box.root_boxes": [3, 3], "output.plots": False, "output.diagnostics_every": 4}
SMALL |= {"gravity.far_field": False}
DEPTH, RATIO = "particles.optical_depth", "particles.hill_ratio"
GRID = "--vary", f"{RATIO}=0.4,0.5", "--vary", f"{DEPTH}=0.3,0.5"


def study(output, *options, steps=40, **keywords):
    return ringsim("study", "viscosity", *sets(SMALL), "--steps", steps, "--output", output, *options, **keywords)


def small(steps=40, **settings):
    return rs.Scenario.load("viscosity", SMALL | {"time.steps": steps} | settings)


def results(run):
    return [path.read_bytes() for path in (run / "diagnostics.csv", max(run.glob("snapshot_*.h5")))]


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/seed=*/*")}


def test_each_run_has_the_bits_of_one_made_alone_and_the_table_pools_them(tmp_path):
    study(tmp_path / "grid", *GRID, "--seeds", 2, ranks=3)
    table = rs.analysis.read_study(tmp_path / "grid")
    assert (table[RATIO].tolist(), table[DEPTH].tolist()) == ([0.4, 0.4, 0.5, 0.5], [0.3, 0.5, 0.3, 0.5])
    averages = []
    for seed in 1, 2:
        rs.run_scenario(small(seed=seed, **{RATIO: 0.5, DEPTH: 0.3}), alone := tmp_path / str(seed))
        assert results(tmp_path / "grid" / f"{RATIO}=0.5,{DEPTH}=0.3" / f"seed={seed}") == results(alone)
        averages.append(rs.analysis.time_averages(alone)["nu_total"])
    a, b = averages
    assert table["nu_total"][2] == pytest.approx((a.mean + b.mean) / 2)
    assert table["nu_total_error"][2] == pytest.approx(max(abs(a.mean - b.mean), np.hypot(a.error, b.error)) / 2)
    with (tmp_path / "grid" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == list(table) and [float(row["nu_total"]) for row in rows] == table["nu_total"].tolist()


def test_a_larger_grid_does_only_what_is_new_and_a_longer_one_extends_its_runs(tmp_path):
    rs.run_study(small(), tmp_path / "grid", vary={DEPTH: [0.3]})
    before = stamps(tmp_path / "grid")
    table = rs.run_study(small(), tmp_path / "grid", vary={DEPTH: np.array([0.3, 1])}, seeds=2)
    assert before.items() < stamps(tmp_path / "grid").items() and table["seeds"].tolist() == [2, 2]
    for name in "grid", "unbroken":
        rs.run_study(small(60), tmp_path / name, vary={DEPTH: [0.3, 1.0]}, seeds=2)
    assert (tmp_path / "grid" / "results.csv").read_text() == (tmp_path / "unbroken" / "results.csv").read_text()


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGKILL])
def test_after_a_signal_or_a_kill_the_same_line_goes_on_with_other_ranks(number, tmp_path):
    options = "--vary", f"{DEPTH}=0.3,0.4,0.5", "--set", "output.snapshot_every=20"
    line = "study", "viscosity", *sets(SMALL), *options, "--steps", 10**8, "--output", tmp_path / "grid"
    with subprocess.Popen(command(*line, ranks=2, python=warm_python()), stdout=subprocess.PIPE, text=True) as process:
        while len(list(tmp_path.glob("grid/*/*/snapshot_00000020.h5"))) < 2:
            assert process.poll() is None
            time.sleep(0.01)
        holder = next(tmp_path.glob("grid/*/*/.lock")).read_text().split()[1]
        os.kill(int(holder), number)
        printed = process.communicate(timeout=120)[0]
    assert number == signal.SIGKILL or (process.returncode == 75 and "stopped by SIGUSR1 and saved" in printed)
    steps = max(int(path.stem[-8:]) for path in tmp_path.glob("grid/*/*/snapshot_*.h5")) + 10
    study(tmp_path / "grid", *options, steps=steps, ranks=3)
    study(tmp_path / "unbroken", *options, steps=steps)
    for run in (f"{DEPTH}={depth}/seed=1" for depth in (0.3, 0.4, 0.5)):
        assert results(tmp_path / "grid" / run) == results(tmp_path / "unbroken" / run)


SCRIPT = """
import sys
import ringsim_mpi as rs
from ringsim_mpi.study import farm, tasks
tasks._PARTICLES_WORTH_A_RANK, farm._SECONDS_TO_FAIL_TOGETHER = 50, 1.0

def columns(simulation):
    is_doomed = simulation.scenario.particles.optical_depth == 0.9 and simulation.steps == 8
    if is_doomed and (simulation.rank == 1 or sys.argv[2] == "all"):
        raise ZeroDivisionError("as planned")
    return {{"rank_of_root": simulation.rank}}

scenario = rs.Scenario.load("viscosity", {settings})
rs.run_study(scenario, sys.argv[1], vary={{"particles.optical_depth": [0.1, 0.9, 0.15]}}, columns=columns)
"""


@pytest.mark.parametrize(("ranks", "who"), [(1, "all"), (3, "all"), (3, "one")])
def test_a_run_that_fails_on_all_its_ranks_or_on_one_costs_the_others_nothing_and_is_named(ranks, who, tmp_path):
    script = SCRIPT.format(settings=SMALL | {"time.steps": 40})
    done = ringsim("-c", script, tmp_path / "grid", who, module=None, ranks=ranks, status=1)
    assert f"1 run failed, and the results leave them out:\n  {DEPTH}=0.9/seed=1: ZeroDivisionError" in done.stderr
    table = rs.analysis.read_study(tmp_path / "grid")
    assert table["seeds"].tolist() == [1, 0, 1] and np.isnan(table["sigma_x"]).tolist() == [False, True, False]
    log = (tmp_path / "grid" / f"{DEPTH}=0.9" / "seed=1" / "run.log").read_text()
    assert f"on {max(ranks - 1, 1)} rank" in log and (who == "one" or "Traceback" in log)


@pytest.mark.parametrize(
    ("costs", "most", "ranks", "wanted"),
    [([1] * 8, 4, 2, [1, 1]), ([1] * 8, 4, 16, [2] * 8), ([6, 1, 1], 9, 4, [3, 1]), ([5, 5], 2, 64, [2, 2])],
)
def test_a_run_gets_several_ranks_if_it_is_several_shares_of_the_work_and_can_use_them(costs, most, ranks, wanted):
    assert ranks_at_first([Task(Run("", small()), 1, cost, most, 0) for cost in costs], ranks) == wanted


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--vary", f"{DEPTH}=0.3,-1"), f"at {DEPTH} = -1: "),
        (("--vary", f"{DEPTH}=0.3,1e-9"), "makes no particles"),
        (("--vary", f"{DEPTH}=1,1.0"), "given twice"),
        (("--vary", f"{DEPTH}=0.3,,0.4"), "empty value"),
        (("--vary", "particles.optical_dept=1,2"), "optical_depth"),
        (("--vary", "seed=1,2"), "number of seeds"),
        (("--vary", DEPTH), "needs KEY=VALUE,VALUE"),
        (("--vary", "time.steps=1,2"), "given a second time"),
        (("--seeds", 10**6), "100,000 runs"),
        (("--settle", 5), "settling time"),
    ],
)
def test_a_mistake_at_any_point_is_named_before_anything_is_written(options, cause, tmp_path):
    assert cause in study(tmp_path / "grid", *options, status=2).stderr and not (tmp_path / "grid").exists()


def test_other_physics_for_an_old_study_is_refused_and_an_edited_table_is_kept(tmp_path):
    rs.run_study(small(), tmp_path)
    with pytest.raises(rs.InputError, match=r"another collisions\.restitution"):
        rs.run_study(small(**{"collisions.restitution": 0.3}), tmp_path, seeds=2)
    assert not (tmp_path / "base" / "seed=2").exists()
    (tmp_path / "results.csv").write_text("my notes")
    rs.run_study(small(), tmp_path)
    assert (tmp_path / "results.kept.csv").read_text() == "my notes"


def test_finished_runs_are_not_pooled_with_those_of_other_physics_or_of_another_length(tmp_path):
    rs.run_study(small(), tmp_path / "plain")
    rs.run_study(small(), tmp_path / "forced", force=lambda particles, time: -particles.velocity)
    for name, arguments, cause in [
        ("plain", {"scenario": small(), "force": lambda particles, time: [0, 0, 1]}, "without your own force"),
        ("forced", {"scenario": small(), "seeds": 2}, "with your own force"),
        ("plain", {"scenario": small(8), "seeds": 2}, "past the end asked for"),
    ]:
        with pytest.raises(rs.InputError, match=cause):
            rs.run_study(output=tmp_path / name, **arguments)


def test_seeds_from_a_snapshot_must_differ_and_must_come_from_one_snapshot(tmp_path):
    rs.Simulation(small()).save(source := tmp_path / "patch.h5")
    with pytest.raises(rs.InputError, match="same particles"):
        rs.run_study(small(8, **{"particles.file": source}), tmp_path / "grid", seeds=2)
    nudged = small(8, **{"particles.file": source, "particles.tile": [1, 1]})
    rs.run_study(nudged, tmp_path / "grid", seeds=2)
    assert results(tmp_path / "grid" / "base" / "seed=1")[0] != results(tmp_path / "grid" / "base" / "seed=2")[0]
    rs.Simulation(small(**{DEPTH: 0.2})).save(source)
    with pytest.raises(rs.InputError, match="held other particles"):
        rs.run_study(nudged, tmp_path / "grid", seeds=3)
    source.unlink()
    assert rs.run_study(nudged.replace({"time.steps": 12}), tmp_path / "grid", seeds=2)["orbits"] == pytest.approx(
        0.012
    )


def test_overwriting_clears_every_run_and_table_before_it_can_be_stopped(tmp_path):
    rs.run_study(small(8), tmp_path, vary={DEPTH: [0.3, 0.5]}, converge=True)
    changed = "--vary", f"{DEPTH}=0.3,0.5", "--set", "collisions.restitution=0.9"
    assert "without --overwrite" in study(tmp_path, *changed, "--overwrite", "--wall-time", "0s", status=75).stdout
    assert not (rs.analysis.read_study(tmp_path)["seeds"].any() or (tmp_path / "convergence.csv").exists())
    study(tmp_path, *changed)
    for words in ("run", "--overwrite", "--output"), ("info",):
        assert "holds a study" in ringsim(*words, tmp_path, status=2).stderr


def test_a_grid_that_the_disk_cannot_hold_is_announced(tmp_path):
    done = study(tmp_path, "--set", "output.snapshot_every=1", "--wall-time", "0s", steps=10**15, status=75)
    assert "the disk cannot hold the output" in done.stderr


def test_a_file_holds_a_study_and_the_command_line_adds_to_it(tmp_path):
    (tmp_path / "ring.toml").write_text(small().to_toml())
    text = 'scenario = "ring.toml"\noutput = "grid"\nseeds = 2\n[set]\ntime.steps = 8\n[vary]\n'
    (tmp_path / "study.toml").write_text(text + "collisions.restitution = [0.5, 0.25]\nbox.size = [[20, 24]]\n")
    ringsim("study", tmp_path / "study.toml", "--seeds", 1, "--vary", "time.orbits=0.008")
    table = rs.analysis.read_study(tmp_path / "grid")
    assert table["collisions.restitution"].tolist() == [0.5, 0.25] and table["box.size"].tolist() == [[20, 24]] * 2
    assert table["orbits"].tolist() == pytest.approx([0.008] * 2)
    (tmp_path / "study.toml").write_text("seed = 2\n" + text)
    assert "seed" in ringsim("study", tmp_path / "study.toml", status=2).stderr
    assert "a study's file" in ringsim("run", tmp_path / "study.toml", status=2).stderr


def test_a_key_that_a_file_gives_in_both_its_spellings_is_refused(tmp_path):
    (path := tmp_path / "nu.toml").write_text('scenario = "viscosity"\n[vary]\ntime.dt = [1]\n"time.dt" = [2]')
    with pytest.raises(rs.InputError, match=r"\[vary\] gives time.dt twice"):
        study_named(str(path))


def test_the_convergence_check_finds_a_step_that_is_too_long_and_no_other_fault(tmp_path, capsys):
    coarse = {"time.steps_per_orbit": 20.0, "collisions.lasting": False, DEPTH: 1.0, "gravity.method": "none"}
    rs.run_study(small(300, **coarse), tmp_path, seeds=2, converge=True)
    with (tmp_path / "convergence.csv").open() as file:
        moved = {(row["refinement"], row["average"]): row["moved"] for row in csv.DictReader(file)}
    assert (moved["half-step", "collision_rate"], moved["larger-box", "collision_rate"]) == ("true", "false")
    assert "with half-step, moved" in capsys.readouterr().out
    assert rs.Scenario.load(tmp_path / "base" / "larger-box" / "seed=1" / "scenario.toml").box.size == [45, 45]


def test_with_gravity_the_convergence_check_refines_that_too(tmp_path):
    rs.run_study(small(8), tmp_path, converge=True)
    made = {path.parts[-3]: rs.Scenario.load(path) for path in tmp_path.glob("base/*/seed=1/scenario.toml")}
    assert (made["gravity-every-step"].gravity.every, made["half-opening-angle"].gravity.opening_angle) == (1, 0.35)
    assert made["half-step"].dt * made["half-step"].total_steps == small().dt * 8 and len(made) == 4


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_report_shows_figures_and_links_and_a_users_text_stays_text(tmp_path):
    names = ["=1+1 <img src=x onerror=alert(1)>$^$.h5", 'b",#?%41.h5']
    for name in names:
        rs.Simulation(small()).save(tmp_path / name)
    output = tmp_path / "<b>&grid"
    table = rs.run_study(
        small(8),
        output,
        vary={"particles.file": [tmp_path / name for name in names], "collisions.restitution": [0.3, 0.5]},
    )
    with (output / "results.csv").open() as file:
        assert [row["particles.file"] for row in csv.DictReader(file)] == table["particles.file"].tolist()
    with browser(tmp_path / "profile") as page:
        page.open(output / "report.html")
        assert page.value("document.querySelector('h1').firstChild.textContent.trim()") == "<b>&grid"
        assert page.value("[...document.images].map(image => image.naturalWidth > 500)") == [True] * 4
        assert names[0] in page.value("document.querySelector('#averages').textContent")
        links = page.value("[...document.querySelectorAll('#runs a')].map(a => decodeURIComponent(a.pathname))")
    assert len(links) == 4 and all(map(os.path.isfile, links))
