"""`events.csv` across restarts, crashes and other programs."""

import math
import shutil

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import ringsim, sets

DISC = {"particles.count": 600, "particles.inner_radius": 0.36, "particles.eccentricity": 0.1, "output.plots": False}
DISC |= {"output.snapshot_every": 20, "output.diagnostics_every": 7}


def start(output, steps, *more, ranks=1):
    return ringsim("run", "moon-formation", "--steps", steps, "--output", output, *sets(DISC), *more, ranks=ranks)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    start(output := tmp_path_factory.mktemp("whole") / "run", 60)
    return output


@pytest.fixture
def crashed(whole, tmp_path):
    shutil.copytree(whole, run := tmp_path / "run")
    for name in ("snapshot_00000040.h5", "snapshot_00000060.h5", "summary.json"):
        (run / name).unlink()
    return run


def test_the_log_tells_of_every_particle_that_has_gone(whole):
    log, left = rs.analysis.read_events(whole), rs.read_snapshot(whole / "snapshot_00000060.h5").particles
    assert list(log) == ["event", "time", "step", "kind", "id", "into", "mass", "into_mass", "speed"]
    assert sorted([*log["id"], *left.id]) == list(range(601)) and set(log["kind"]) == {"absorption"}
    assert log["step"].min() < 20 < log["step"].max() and np.all(np.diff(log["time"]) >= 0)


def test_a_run_in_two_jobs_on_other_ranks_writes_the_same_log(whole, tmp_path):
    start(tmp_path, 33, ranks=2)
    ringsim("resume", tmp_path, "--steps", 60, ranks=3)
    for name in ("events.csv", "diagnostics.csv"):
        assert (tmp_path / name).read_text() == (whole / name).read_text()


def test_a_crash_in_the_middle_of_a_line_leaves_no_trace(whole, crashed):
    (crashed / "events.csv").write_bytes((whole / "events.csv").read_bytes()[:-40])
    ringsim("resume", crashed)
    assert (crashed / "events.csv").read_text() == (whole / "events.csv").read_text()
    assert not list(crashed.glob("events.kept*"))


def test_a_last_row_with_no_line_end_is_read_unless_a_crash_may_have_cut_it(whole, crashed):
    (crashed / "events.csv").write_bytes((whole / "events.csv").read_bytes().rstrip())
    speeds = rs.analysis.read_events(whole)["speed"].tolist()
    assert rs.analysis.read_events(crashed)["speed"].tolist() == speeds[:-1]
    shutil.copy(whole / "snapshot_00000060.h5", crashed)
    assert rs.analysis.read_events(crashed)["speed"].tolist() == speeds


def test_a_log_that_a_spreadsheet_has_saved_goes_on_and_is_kept(whole, crashed):
    saved = (whole / "events.csv").read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    (crashed / "events.csv").write_bytes(saved.encode("utf-8-sig"))
    ringsim("resume", crashed)
    assert (crashed / "events.csv").read_text() == (whole / "events.csv").read_text()
    assert (crashed / "events.kept.csv").read_bytes() == saved.encode("utf-8-sig")


def test_a_log_that_is_lost_is_pointed_out(crashed):
    (crashed / "events.csv").unlink()
    assert "earlier events, which cannot be made again" in ringsim("resume", crashed).stderr


def test_resuming_keeps_a_file_of_the_users_that_has_taken_the_name(crashed):
    (crashed / "events.csv").write_text(theirs := "event,time,depth\n1,3.5,0.2\n900,7.25,0.4\n")
    ringsim("resume", crashed)
    assert (crashed / "events.kept.csv").read_text() == theirs


def test_a_file_of_the_users_with_that_name_is_set_aside_and_ours_is_overwritten(whole, tmp_path):
    (tmp_path / "events.csv").write_text("date,what\n2017-09-15,the end of Cassini\n")
    start(tmp_path, 60)
    start(tmp_path, 60, "--overwrite")
    assert [path.read_text()[:9] for path in tmp_path.glob("events.kept*")] == ["date,what"]
    assert (tmp_path / "events.csv").read_text() == (whole / "events.csv").read_text()


@pytest.mark.parametrize("first", [5, 2**53 + 1, 2**63 - 4])
@pytest.mark.parametrize("kind", ["merger", "escape"])
def test_ids_come_back_with_every_digit_also_beside_one_that_is_missing(tmp_path, first, kind):
    (tmp_path / "scenario.toml").touch()
    rows = [f"1,0.5,3,merger,{first + 1},{first}", f"2,0.5,3,{kind},{first + 3},{'nan' if kind == 'escape' else 2.0}"]
    (tmp_path / "events.csv").write_text("\n".join(["event,time,step,kind,id,into", *rows, ""]))
    log = rs.analysis.read_events(tmp_path)
    assert log["id"].tolist() == [first + 1, first + 3] and int(log["into"][0]) == first
    assert math.isnan(log["into"][1]) if kind == "escape" else log["into"][1] == 2


def test_an_id_that_a_spreadsheet_has_rounded_is_refused(tmp_path):
    (tmp_path / "scenario.toml").touch()
    (tmp_path / "events.csv").write_text("event,time,step,kind,id,into\n1,0.5,3,merger,7,4.61169E+18\n")
    with pytest.raises(rs.InputError, match=r"line 2: into is '4\.61169E\+18'"):
        rs.analysis.read_events(tmp_path)
