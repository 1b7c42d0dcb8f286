"""What the user has put in a run's folder, or changed there, is never lost."""

import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import ringsim_mpi as rs
from ringsim_mpi.analysis.output import replacing
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.cli.pictures import save_figure
from ringsim_mpi.io import series
from ringsim_mpi.plotting.run_figures import FIGURE_TITLES
from ringsim_mpi.run import runner
from ringsim_mpi.scenario.files import built_in_scenarios
from ringsim_mpi.step.stepper import Stepper
from tests.analysis.program import call
from tests.run.runs import RING, assert_as_if_unbroken, contents, job_here, resume, saved_steps, snapshot_path, start

DERIVED = ["series.pdf", "phase.png", "light-phase.csv", "movie.mp4", "report.html", "snapshot_00000100.svg"]
FOREIGN = ["snapshot_for_paper.png", "snapshot_00000100_annotated.png", "snapshot_000000100.h5", "final.pdf"]
FOREIGN += [".thesis.tex.partial", "mine.h5.damaged", "diagnostics.kept.csv"]
BY_HAND = built_in_scenarios()["a-ring"].read_text(encoding="utf-8")


@pytest.fixture
def run(tmp_path):
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    return path.read_bytes()


def killed_resume(run, steps):
    with pytest.MonkeyPatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Stepper, "advance", lambda *_: 1 / 0)
        resume(run, steps)


def test_no_file_of_the_users_is_deleted_even_if_it_has_a_name_of_ours(run, capsys):
    for name in DERIVED + FOREIGN:
        (run / name).write_text("mine")
    start(run, 0)
    (run / "final.png").write_text("mine")
    start(run, 0, overwrite=True)
    assert re.search("--overwrite leaves .*: final.png, light-phase.csv, movie.mp4", capsys.readouterr().err)
    assert {name for name, content in contents(run).items() if content == b"mine"} == {*DERIVED, *FOREIGN, "final.png"}


@pytest.mark.filterwarnings("ignore:--overwrite leaves")
def test_overwrite_removes_all_that_the_commands_made_but_no_copy_or_edited_table(run, monkeypatch):
    monkeypatch.setattr("ringsim_mpi.plotting.canvas.rendered", lambda *_: picture("png"))
    monkeypatch.setattr("ringsim_mpi.plotting.light.lit_figure", lambda *_: None)
    start(run, 0)
    fresh = set(contents(run))
    for against in ("azimuth", "phase"):
        call("observe", run, "--rays", 1, "--against", against)
    for name in FIGURE_TITLES.keys() - {"state"}:
        save_figure(None, run / f"{name}.svg")
    (run / "for_paper.png").write_bytes((run / "lit.png").read_bytes())
    edit(run / "light-phase.csv", "brightness,", "I/F,")
    start(run, 0, overwrite=True)
    assert set(contents(run)) - fresh == {"for_paper.png", "light-phase.csv"}


@pytest.mark.parametrize("name", ["diagnostics.csv", "run.log", ".lock"])
def test_a_run_does_not_write_through_a_link(run, name):
    (run / name).symlink_to(target := run.with_name("elsewhere"))
    with pytest.raises(rs.InputError):
        start(run, 0)
    assert not target.exists()


def test_overwrite_spares_the_table_that_the_run_starts_from(run):
    (run / "diagnostics.csv").write_text("m,r,x,y,vx,vy\n1,1,0,0,0,0\n")
    with pytest.raises(rs.InputError, match="would delete"):
        start(run, 0, {"particles.file": str(run / "diagnostics.csv")}, overwrite=True)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_scenario_written_by_hand_keeps_its_bytes_and_its_edits_count(run, overwrite):
    (scenario := run / "scenario.toml").write_text(BY_HAND)
    with job_here() as job:
        settings = rs.Scenario.load(scenario, RING | {"time.steps": 3, "gravity.softening": 0.25})
        runner.start(settings, "mine", run, overwrite, job)
    killed_resume(run, 6)
    assert resume(run) == 0
    assert (saved_steps(run), scenario.read_text()) == ([0, 3, 6], BY_HAND)

    edit(scenario, "snapshot_every = 250", "snapshot_every = 4")
    edited = edit(scenario, "\norbits = ", "\norbits = 0.009 # ")
    shown = SavedRun(run).scenario
    assert (shown.gravity.softening, shown.total_steps, shown.output.snapshot_every) == (0.25, 6, 10)
    resume(run)
    assert (saved_steps(run), scenario.read_bytes()) == ([0, 3, 6, 8, 9], edited)

    edit(scenario, "softening = 0.1", "softening = 0.2")
    with pytest.raises(rs.InputError, match=r"gravity\.softening .* start a new run"):
        resume(run, 12)


def test_our_scenario_follows_the_run_until_the_user_edits_it(run):
    start(run, 3)
    killed_resume(run, 5)
    scenario = run / "scenario.toml"
    assert rs.Scenario.load(scenario).total_steps == 5
    edited = edit(scenario, "steps = 5", "steps = 6")
    killed_resume(run, 8)
    resume(run)
    assert (saved_steps(run)[-1], scenario.read_bytes()) == (8, edited)
    start(run, 2, overwrite=True)
    assert (SavedRun(run).scenario.total_steps, scenario.read_bytes()) == (2, edited)


def test_a_run_is_described_with_the_physics_that_it_had(run):
    start(run, 0)
    edit(run / "scenario.toml", "softening = 0.1", "softening = 0.2")
    assert SavedRun(run).scenario.gravity.softening == 0.1


@pytest.mark.filterwarnings("ignore:.*is rewritten")
def test_a_damaged_snapshot_does_not_replace_an_earlier_one(run):
    start(run, 2)
    for damage in (b"first", b"second"):
        snapshot_path(run, 2).write_bytes(damage)
        resume(run)
    assert {path.read_bytes() for path in run.glob("*.damaged")} == {b"first", b"second"}


def picture(kind):
    Image.new("L", (3, 2), 200).save(stream := io.BytesIO(), kind)
    return stream.getvalue()


@pytest.mark.parametrize("suffix", [".png", ".gif", ".svg", ".pdf", ".html", ".mp4"])
def test_a_figure_replaces_our_own_and_sets_any_other_aside(tmp_path, suffix):
    def draw():
        with replacing(path) as partial:
            partial.write_bytes(picture(suffix[1:]) if suffix in (".png", ".gif") else b"<svg/>\n")

    path = tmp_path / f"series{suffix}"
    draw()
    draw()
    assert list(tmp_path.iterdir()) == [path]
    if suffix in (".png", ".gif"):
        assert Image.open(io.BytesIO(path.read_bytes())).convert("L").tobytes() == bytes([200] * 6)
    if suffix == ".svg":
        assert ElementTree.parse(path).getroot().tag == "svg"
    for kept, mine in [("series.kept", b"mine"), ("series.kept-2", b" " + path.read_bytes())]:
        path.write_bytes(mine)
        with pytest.warns(UserWarning, match=f"kept as {kept}"):
            draw()
        assert (tmp_path / f"{kept}{suffix}").read_bytes() == mine


@pytest.mark.filterwarnings("ignore:.*is kept as")
def test_a_resume_sets_aside_a_picture_and_a_summary_that_are_not_ours(run, monkeypatch):
    monkeypatch.setattr("ringsim_mpi.plotting.state.draw_state", lambda _, path: path.write_bytes(picture("png")))
    start(run, 1, {"output.plots": True})
    resume(run, 2)
    assert not list(run.glob("*.kept*"))
    for name in ("final.png", "summary.json"):
        (run / name).write_text("mine")
    resume(run, 3)
    assert (run / "final.kept.png").read_text() == (run / "summary.kept.json").read_text() == "mine"
    assert json.loads((run / "summary.json").read_text())["steps"] == 3


TABLE = "step,time,sigma_x\n0,0.0,nan\n10,0.5,1.25e-05\n20,1.0,-2.0\n"
HEADER, *ROWS = TABLE.splitlines()
SAVED_AGAIN = {
    "steps as floats": TABLE.replace("0,", "0.0,").replace("0.0.0", "0.0").replace("1.0.0", "1.0"),
    "sorted": "\n".join([HEADER, *ROWS[::-1]]),
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16 with tabs": TABLE.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons and decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "by pandas": ",step,time,sigma_x\n0,0,0.0,\n1,10,0.5,1.25E-05\n2,20,1.0,-2.0\n",
    "with notes": 'Run 7\n\nTime,Note,Step,Sigma_x\n0.0,,0,NaN\n0.5,"odd, this",10,1.25e-05\n# hm\n1.0,,20,-2.0\n',
    "joined": TABLE + TABLE,
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_diagnostics_that_were_saved_again_are_read_copied_and_continued(tmp_path, form):
    content = SAVED_AGAIN[form].encode() if isinstance(SAVED_AGAIN[form], str) else SAVED_AGAIN[form]
    (path := tmp_path / "diagnostics.csv").write_bytes(content)
    expected = {"step": [0, 10, 20], "time": [0, 0.5, 1], "sigma_x": [np.nan, 1.25e-5, -2]}
    np.testing.assert_equal(series.read_series(path), expected)
    with pytest.warns(UserWarning, match="diagnostics.kept.csv keeps it"):
        assert series.keep_rows(path, lambda step: True) == [0, 10, 20]
    assert (path.read_text(), (tmp_path / "diagnostics.kept.csv").read_bytes()) == (TABLE, content)


@pytest.mark.parametrize("tail", ["", "3", "30,1.5,", "30,1.5,2.", "30,1.5,2.5", "30,1.5,2.5e-", "30,1.5,2.5\n\0\0"])
def test_what_a_crash_leaves_is_dropped_without_a_copy(tmp_path, tail):
    (path := tmp_path / "diagnostics.csv").write_text(TABLE + tail)
    assert series.read_series(path, whole_until=20)["step"][-1] == (30 if "\n" in tail else 20)
    series.keep_rows(path, lambda step: step <= 20, crashed_by=30)
    assert contents(tmp_path) == {"diagnostics.csv": TABLE.encode()}


@pytest.mark.parametrize("row", ["Total,1.5,3", "10,0.5,7.0", "30,1.5", "30.5,1,1", "30,1.5,#REF!"])
def test_a_line_that_is_no_sample_is_named_and_is_dropped_only_from_a_copy(tmp_path, row):
    (path := tmp_path / "diagnostics.csv").write_text(f"{TABLE}{row}\n")
    with pytest.raises(rs.InputError, match=r"diagnostics\.csv, line 5: "):
        series.read_series(path)
    with pytest.warns(UserWarning, match="line 5"):
        series.keep_rows(path, lambda step: True, crashed_by=100)
    assert contents(tmp_path) == {"diagnostics.csv": TABLE.encode(), "diagnostics.kept.csv": f"{TABLE}{row}\n".encode()}


@pytest.mark.filterwarnings("ignore:.*is rewritten")
def test_diagnostics_may_be_saved_again_between_jobs_or_under_one(run, monkeypatch):
    def save_again():
        path.write_bytes(path.read_text().replace(",", ";").replace(".", ",").strip().encode("utf-8-sig"))

    def advance(self, *given, advance=Stepper.advance):
        if self.steps == 12:
            save_again()
        advance(self, *given)

    path = run / "diagnostics.csv"
    start(run, 10)
    save_again()
    with monkeypatch.context() as patch:
        patch.setattr(Stepper, "advance", advance)
        resume(run, 20)
    assert len(list(run.glob("diagnostics.kept*"))) == 2
    assert_as_if_unbroken(run)


def test_rows_whose_snapshots_the_user_has_deleted_are_copied_before_they_go(run, capsys):
    start(run, 8)
    snapshot_path(run, 8).unlink()
    before = (run / "diagnostics.csv").read_bytes()
    resume(run, 1)
    assert "keeps it as it was" in capsys.readouterr().err
    assert (run / "diagnostics.kept.csv").read_bytes() == before
