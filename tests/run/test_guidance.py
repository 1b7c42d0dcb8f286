import pytest

import ringsim_mpi as rs
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.run.console import Console
from ringsim_mpi.run.guidance import Watchdog, introduce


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
    scenario = rs.Scenario.load("a-ring")
    watchdog = Watchdog(scenario, Console(True))
    watchdog.read({"step": 0, "collision_rate": 0.5 / scenario.dt, "max_overlap": 0.1})
    assert not capsys.readouterr().err
    for step in (10, 20):
        watchdog.read({"step": step, "collision_rate": 2 / scenario.dt, "max_overlap": 0.9})
    too_long, sinking = capsys.readouterr().err.splitlines()
    assert "too long" in too_long and "time.steps_per_orbit" in too_long
    assert "sink" in sinking and "time.steps_per_orbit" in sinking
    Watchdog(scenario.replace({"gravity.softening": 0.0}), Console(True)).read(
        {"collision_rate": 0, "max_overlap": 1.9}
    )
    assert "gravity.softening" in capsys.readouterr().err


def test_an_isolated_system_that_loses_its_energy_is_pointed_out(capsys):
    watchdog = Watchdog(rs.Scenario.load("two-body"), Console(True))
    for step, energy in enumerate([-1.0, -1.05, -0.8]):
        watchdog.read({"step": step, "energy": energy})
    assert "by step 2, the energy had changed" in capsys.readouterr().err
