"""A study goes on after a kill at any file operation, a move, or a signal, and keeps the results that it had."""

import os
import shutil
import signal
import sys

import pytest

import ringsim_mpi as rs
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.interrupts import Interrupts
from ringsim_mpi.run.job import Job
from ringsim_mpi.study import report
from ringsim_mpi.study.conduct import Study, conduct
from tests.support import ringsim

_listeners = []
sys.addaudithook(lambda event, arguments: _listeners and _listeners[-1](event, arguments))


def small(steps=4, **more):
    keys = {"time.steps": steps, "box.size": [30.0, 30.0], "output.plots": False, "particles.hill_ratio": 0.5}
    return rs.Scenario.load("viscosity", keys | more)


def files_in(folder):
    """A lock is left out, as it ends with its process."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def states_before_each_write(folder, work):
    """A kill leaves the files as they are at that moment. One that has just been opened anew is empty."""
    states = []

    def listen(event, arguments):
        is_write = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (is_write or event in ("os.rename", "os.remove", "os.mkdir")) and str(arguments[0]).startswith(str(folder)):
            _listeners.pop()
            states.append(state := files_in(folder))
            if is_write and (name := os.path.relpath(arguments[0], folder)) not in state:
                states.append(state | {name: b""})
            _listeners.append(listen)

    _listeners.append(listen)
    try:
        work()
    finally:
        _listeners.clear()
    return [dict(state) for state in dict.fromkeys(tuple(state.items()) for state in states)]


@pytest.mark.parametrize("is_extension", [False, True])
def test_the_same_line_goes_on_after_a_kill_at_any_file_operation(tmp_path, monkeypatch, is_extension):
    monkeypatch.setattr(report, "study_page", lambda *_: "a page that is quick to make")
    whole = tmp_path / "whole"
    if is_extension:
        rs.run_study(small(2), whole, threads=1)
    states = states_before_each_write(whole, lambda: rs.run_study(small(), whole, threads=1))
    assert len(states) > 20
    for number, state in enumerate(states):
        for name, content in state.items():
            (path := tmp_path / str(number) / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        rs.run_study(small(), tmp_path / str(number), threads=1)
        for name in "results.csv", "base/seed=1/diagnostics.csv":
            assert (tmp_path / str(number) / name).read_bytes() == (whole / name).read_bytes(), sorted(state)
        assert not list((tmp_path / str(number)).rglob("*.kept*")), sorted(state)


def test_a_signal_in_set_up_leaves_all_that_overwrite_would_remove(tmp_path):
    rs.run_study(small(), tmp_path, threads=1)
    before, interrupts = files_in(tmp_path), Interrupts()
    interrupts.stop_listening()

    def load(values):
        interrupts.pass_on(signal.SIGINT)
        return small()

    with pytest.raises(rs.RingsimError, match="stopped by SIGINT") as stop:
        conduct(Study(load, tmp_path, {}, overwrite=True), Job(Comm(), Console(False), interrupts))
    assert stop.value.exit_status == 75 and files_in(tmp_path) == before


def test_an_extension_keeps_the_table_until_it_has_ended_and_then_leaves_nothing_stale(tmp_path):
    rs.run_study(small(), tmp_path, converge=True, threads=1)
    table = (tmp_path / "results.csv").read_bytes()
    assert (tmp_path / "convergence.csv").exists()

    def stop(simulation):
        if simulation.steps > 4:
            signal.raise_signal(signal.SIGTERM)
        return {}

    with pytest.raises(SystemExit):
        rs.run_study(small(400), tmp_path, columns=stop, threads=1)
    assert (tmp_path / "results.csv").read_bytes() == table
    rs.run_study(small(400), tmp_path, threads=1)
    assert (tmp_path / "results.csv").read_bytes() != table and not (tmp_path / "convergence.csv").exists()


@pytest.mark.filterwarnings("ignore")
def test_a_project_that_is_moved_has_nothing_left_to_do(tmp_path, capsys):
    def studies(top):
        patch = str(top / "patch.h5")
        rs.run_study(small(**{"particles.file": patch, "particles.hill_ratio": None}), top / "a", threads=1)
        rs.run_study(small(), top / "b", vary={"box.inflow": [patch]}, threads=1)
        return capsys.readouterr().out.count("with 0 left to do")

    (tmp_path / "here").mkdir()
    rs.Simulation(small()).save(tmp_path / "here/patch.h5")
    assert studies(tmp_path / "here") == 0
    assert studies(shutil.move(tmp_path / "here", tmp_path / "there")) == 2


SILENT_RANK = """
import sys, time
import ringsim_mpi as rs
from ringsim_mpi.parallel.world import connect

def columns(simulation):
    time.sleep(600 * (world.rank == 1))
    return {}

world, keys = connect(), {"time.steps": 4, "box.size": [30.0, 30.0], "output.plots": False}
rs.run_study(rs.Scenario.load("viscosity", keys), sys.argv[1], seeds=3, columns=columns, threads=1)
"""


def test_a_study_gives_up_on_a_silent_rank_once_the_others_have_done_their_work(tmp_path):
    rs.run_study(small(), tmp_path / "compiled", threads=1)
    (tmp_path / "script.py").write_text(SILENT_RANK)
    patience = {"RINGSIM_PATIENCE_MINUTES": "0.1"}
    result = ringsim(tmp_path / "script.py", tmp_path / "study", ranks=2, status=1, env=patience, module=None)
    assert "a node may be lost" in result.stderr and len(list(tmp_path.glob("study/*/*/summary.json"))) == 2


@pytest.mark.mpi
def test_a_split_gives_its_communicators_back(comm):
    """MPICH has about two thousand."""
    for _ in range(1100):
        with connect().split(0) as part:
            assert part.size == comm.size
