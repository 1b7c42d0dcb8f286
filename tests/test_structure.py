"""The structure that docs/internals/architecture.md describes holds."""

import ast
import collections
import sys

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.setup import assembly
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations import OPERATIONS
from ringsim_mpi.step.operations.operation import Operation
from tests.support import PLAIN, ROOT, SMALL_RING


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in (ROOT / "ringsim_mpi").rglob("*.py"))
    names = [node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) > 100 and [name for name, count in collections.Counter(names).items() if count > 1] == []


def test_every_operation_stands_in_the_list_once():
    ours = [kind for kind in Operation.__subclasses__() if kind.__module__.startswith("ringsim_mpi")]
    files = {path.stem for path in (ROOT / "ringsim_mpi" / "step" / "operations").glob("*.py")}
    assert sorted(map(str, ours)) == sorted(map(str, OPERATIONS))
    assert files - {kind.__module__.rpartition(".")[2] for kind in ours} == {"__init__", "operation"}


class CountSteps(Operation):
    calls = 0

    def after_move(self, step: Step) -> None:
        self.calls += 1

    def state(self):
        return {"calls": self.calls}

    def restore(self, state):
        self.calls = state["calls"]


def test_a_new_operation_runs_at_every_step_of_a_few_bodies_and_is_saved(monkeypatch, tmp_path):
    monkeypatch.setattr(assembly, "OPERATIONS", (*OPERATIONS, CountSteps))
    first = rs.Simulation(rs.Scenario.load("two-body"))
    first.run(7)
    first.save(tmp_path / "state.h5")
    second = rs.Simulation.resume(tmp_path / "state.h5")
    second.run(5)
    assert second._stepper.state()["calls"] == 12


@pytest.mark.mpi
def test_a_look_costs_no_rebuild_but_an_edit_on_any_rank_does(shared_path):
    simulation = rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING))
    space, before = simulation._space, simulation._space.builds
    looks = [rs.Simulation.measure, rs.Simulation.gather, lambda s: s.particles, lambda s: s.save(shared_path / "a.h5")]
    simulation.run(30, callback=lambda s: looks[s.steps % 4](s))
    assert space.builds - before == 30 // simulation._stepper.cycle.plan.steps == 5
    if simulation.rank == 0:
        simulation.particles.position[:, 1] += 400.0
    simulation.save(shared_path / "state.h5")
    assert np.abs(rs.read_snapshot(shared_path / "state.h5").particles.position[:, 1]).max() <= 20


@rs.ParticleForce
def drag(position, velocity, mass, radius, time):
    return -1e-5 * velocity[0], 0.0, 0.0


PATCH = {"box.size": [44.0, 44.0], "box.root_boxes": [4, 4]}
COMPILED_RUNS = {
    "lasting": ("a-ring", PATCH, None),
    "plain": ("a-ring", PATCH | PLAIN, None),
    "soft": ("a-ring", PATCH | {"collisions.model": "soft", "collisions.friction": 0.5}, None),
    "force": ("a-ring", PATCH, drag),
    "breathing": ("density-wave", {"box.size": [70.0, 60.0]}, None),
    "moonlet": ("propeller", {"box.size": [100.0, 200.0], "moonlet.radius": 8.0, "box.inflow": False}, None),
    "few": ("two-body", {}, None),
}


@pytest.mark.mpi
@pytest.mark.parametrize("name", COMPILED_RUNS)
def test_steps_call_no_python_but_to_grow_a_buffer(name):
    built_in, settings, force = COMPILED_RUNS[name]
    simulation, callers = rs.Simulation(rs.Scenario.load(built_in, settings), force=force), []
    simulation.run(60)

    def note(frame, event, _):
        if event == "call" and frame.f_back and frame.f_back.f_code.co_name == "enter":
            callers.append(frame.f_code.co_name)

    sys.setprofile(note)
    try:
        simulation.run(60)
    finally:
        sys.setprofile(None)
    assert set(callers) <= {"_grow", "resize", "_rebuilt", "<listcomp>"} and len(callers) < 60
