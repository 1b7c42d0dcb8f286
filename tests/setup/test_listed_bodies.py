"""Listed bodies are added once, and a star is known whether or not it is marked."""

import dataclasses

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.diagnostics.energy import EnergyBudget
from ringsim_mpi.parallel.comm import Comm
from tests.support import NO_COLLISIONS, SPACE, bits, scenario

FREE = SPACE | NO_COLLISIONS
PAIR = [{"mass": 2.0, "position": [0, 0, 0]}, {"a": 10.0}]


def masses(settings, particles):
    return rs.Simulation(settings, particles=particles).gather().mass.tolist()


def test_a_close_planet_or_a_companion_in_a_table_is_not_taken_for_the_star():
    settings = scenario(FREE, central_mass=1.0)
    hot = rs.Particles(position=[[0.05, 0, 0], [100, 0, 0]], velocity=[[0, 4.5, 0], [0, 0.1, 0]], mass=[1e-3, 0])
    assert masses(settings, hot) == [1e-3, 0, 1]
    with pytest.warns(UserWarning, match="very same mass"):
        assert masses(settings, rs.Particles(position=[[5, 0, 0]], velocity=[[0, 0.6, 0]], mass=1.0)) == [1, 1]


def test_a_listed_star_that_has_lost_mass_is_not_added_again():
    first = rs.Simulation(scenario(FREE, bodies=PAIR))
    first.particles.mass *= 0.3
    with pytest.warns(UserWarning, match="none is added"):
        assert masses(first.scenario, first.particles) == [0.6, 0]
    with pytest.raises(rs.InputError, match="seems to hold some"):
        masses(first.scenario, dataclasses.replace(first.gather()))


def test_a_state_takes_other_bodies_but_not_a_changed_list_of_its_own():
    state = rs.Simulation(scenario(FREE, bodies=PAIR)).gather()
    with pytest.warns(UserWarning, match="stay as ordinary particles"):
        assert masses(scenario(FREE, bodies=[{"mass": 0.1, "position": [50, 0, 0]}]), state) == [2, 0, 0.1]
    with pytest.raises(rs.InputError, match="seems to hold some"):
        masses(scenario(FREE, bodies=[*PAIR, {"a": 20.0}]), state)


def test_comets_hit_a_star_that_nobody_marked_and_do_so_after_a_restart(tmp_path):
    star, q = {"mass": 1.0, "radius": 0.00465, "position": [0, 0, 0]}, 0.00465 / 2
    comets = [{"q": q, "e": 1 - q, "mean_anomaly": -36 - 0.18 * (k + 0.5)} for k in range(20)]
    merging = {"physics.G": 4 * np.pi**2, "gravity.method": "direct", "collisions.model": "merge"}
    whole = rs.Simulation(scenario(SPACE, merging, bodies=[star, *comets]))
    whole.run(5)
    whole.save(tmp_path / "state.h5")
    resumed = rs.Simulation.resume(tmp_path / "state.h5")
    for simulation in (whole, resumed):
        simulation.run(25)
    assert (len(whole.gather()), bits(whole.gather())) == (1, bits(resumed.gather()))


@pytest.mark.parametrize(("dt", "is_wrong"), [(0.1, True), (0.0005, False)])
def test_a_massless_comet_that_a_long_step_ejects_shows_as_an_energy_error(dt, is_wrong):
    comet = {"a": 1.0, "e": 0.95, "true_anomaly": 180.0}
    simulation = rs.Simulation(scenario(FREE, central_mass=1.0, bodies=[comet], time_dt=dt, time_integrator="leapfrog"))
    budget = EnergyBudget(simulation.scenario, Comm(), {})
    budget.relative_error(simulation.measure(), simulation.particles)
    simulation.run(round(6.3 / dt))
    assert (budget.relative_error(simulation.measure(), simulation.particles) > 0.1) == is_wrong
