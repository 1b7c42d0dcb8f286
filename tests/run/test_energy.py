"""The energy warning counts every known cause of a change, and nothing else."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.diagnostics.energy import EnergyBudget
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run import runner
from tests.run.runs import job_here, resume
from tests.support import PERIODIC, SPACE, scenario

SOFT = SPACE | {"collisions.model": "soft", "collisions.impact_speed": 1.0, "collisions.overlap": 0.02}
CONTACTS = {"collision_rate": [0, 1, 0], "dissipated": [0, 5, 5]}


def bodies(speed=0.0, mass=1.0, test=None):
    return rs.Particles(position=np.eye(3), velocity=speed * np.eye(3), mass=mass, test=test)


def last_error(settings, particles, columns, resumed_after):
    earlier = {name: np.array(values[:resumed_after], float) for name, values in columns.items() if resumed_after}
    budget = EnergyBudget(scenario(settings), Comm(), earlier)
    rows = [dict(zip(columns, values)) for values in zip(*columns.values())]
    return [
        budget.relative_error(row, particles, settings.get("collisions.impact_speed", 0.0))
        for row in rows[resumed_after:]
    ][-1]


CASES = {
    "no cause": (SPACE, bodies(), {"energy": [-10, -9, -8]}, 0.2),
    "dissipation": (SPACE, bodies(), {"energy": [-10, -15, -15]} | CONTACTS, 0),
    "more than dissipation": (PERIODIC, bodies(), {"energy": [10, 7, 7]} | CONTACTS, 0.2),
    "a merger, then an error": (SPACE, bodies(), {"energy": [-10, -3, -1], "particles": [4, 3, 3]} | CONTACTS, 0.2),
    "an escape, then an error": (SPACE, bodies(), {"energy": [-10, -30, -28], "escaped": [0, 1, 1]}, 0.2),
    "heavy test particles": (SPACE, bodies(test=[0, 0, 1]), {"energy": [-10, -10, -8]} | CONTACTS, 0.2),
    "one body with mass": (SPACE, bodies(mass=[1, 0, 0]), {"energy": [1e-40, 1e-35, 1e-33]}, 0),
    "a total near zero": (SPACE, bodies(speed=2.0), {"energy": [1e-9, 0.03, 0.06]}, 0.05),
    "periodic gravity": (PERIODIC | {"physics.G": 1.0}, bodies(), {"energy": [-10, -9, -8]}, 0),
    "a pressed spring": (SOFT, bodies(), {"energy": [0.25, 0.25, 0], "max_overlap": [0, 0, 0.02]}, 0),
    "a spring let go": (SOFT, bodies(), {"energy": [0.1, 0.35, 0.35], "max_overlap": [0.02, 0.02, 0]}, 0),
    "a spring that gains": (SOFT, bodies(), {"energy": [1, 1, 1.2], "max_overlap": [0, 0, 0.02]}, 0.2),
}


@pytest.mark.parametrize("resumed_after", [0, 2])
@pytest.mark.parametrize("case", CASES)
def test_the_error_is_the_change_since_the_first_row_that_has_no_cause(case, resumed_after):
    *given, error = CASES[case]
    assert last_error(*given, resumed_after) == pytest.approx(error)


def test_a_resumed_run_is_warned_at_the_step_where_an_unbroken_one_is(tmp_path, capsys):
    def start(name, steps):
        settings = {"time.integrator": "euler", "time.steps": steps, "output.plots": False}
        with job_here() as job:
            runner.start(rs.Scenario.load("two-body", settings), name, tmp_path / name, False, job)
        return capsys.readouterr().err

    warning = start("unbroken", 1000)
    step = int(warning.removeprefix("warning: by step ").partition(", the energy had changed")[0])
    assert not start("broken", step - 10)
    resume(tmp_path / "broken", 1000)
    assert capsys.readouterr().err == warning
