"""What cannot be computed is refused by its key before it is tried, and what a user may well type is taken."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.scenario.overrides import parse_assignment, parse_variation
from ringsim_mpi.setup import limits
from ringsim_mpi.study.file import study_named
from tests.support import NO_COLLISIONS, SPACE, cloud, scenario

SMALL = {"box.size": [30.0, 30.0], "particles.hill_ratio": 0.5}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"box.size": [4000.0, 4000.0]}, r"particles need about 1\.\d GB .* box.size"),
        ({"particles.surface_density": 300.0}, "particles.surface_density makes the optical depth 6.."),
        ({"box.inflow": True, "time.dt": 1000.0}, "time.dt gives steps of 159 orbits"),
    ],
)
def test_too_much_is_refused_by_its_key(settings, message, monkeypatch):
    monkeypatch.setattr(limits, "node_memory", lambda: 10**9)
    with pytest.raises(rs.InputError, match=message):
        rs.Simulation(rs.Scenario.load("viscosity", SMALL | settings))


def test_so_are_too_many_tiles(tmp_path):
    simulation = rs.Simulation(rs.Scenario.load("viscosity", SMALL))
    simulation.save(tmp_path / "patch.h5")
    with pytest.raises(rs.InputError, match=r"particles\.tile"):
        tiles = {"particles.file": str(tmp_path / "patch.h5"), "particles.tile": [10**4] * 2}
        rs.Simulation(simulation.scenario.replace(tiles))


def test_numbers_need_no_zero_beside_their_point():
    assert parse_variation(rs.Scenario, "particles.hill_ratio=.6,.7,1.")[1] == [0.6, 0.7, 1.0]
    assert parse_assignment(rs.Scenario, "box.size=[30.,-.5e2]")[1] == [30.0, -50.0]
    assert parse_assignment(rs.Scenario, "box.inflow=../a.1/2.h5")[1] == "../a.1/2.h5"


@pytest.mark.parametrize("text", ['scenario = "a\\u0000.toml"', 'scenario = "a-ring"\noutput = "a\\u0000"'])
def test_a_nul_in_a_path_is_named(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(rs.InputError, match="NUL"):
        study_named(str(tmp_path / "study.toml"))


def test_one_run_takes_in_the_particles_of_another():
    one, other = (rs.Simulation(scenario(SPACE, NO_COLLISIONS), particles=cloud(5, 1.0, seed)) for seed in (1, 2))
    assert one.add(other.gather()).tolist() == [5, 6, 7, 8, 9]
    assert np.array_equal(one.gather().position[5:], other.gather().position)


@pytest.mark.filterwarnings("ignore:the box is too small")
def test_a_runs_own_scenario_moves_to_another_distance():
    place = {"physics.planet": "saturn", "physics.distance": 1.3e8, "box.size": [30.0, 30.0]}
    simulation = rs.Simulation(rs.Scenario.load("a-ring", place))
    farther = simulation.scenario.replace({"physics.distance": 1.4e8})
    for particles in None, simulation.gather():
        omega = rs.Simulation(farther, particles=particles).scenario.omega
        assert omega / simulation.scenario.omega == pytest.approx((1.3 / 1.4) ** 1.5)


@pytest.mark.parametrize(("size", "advice"), [([300.0, 10.0], []), ([300.0, 50.0], ["the y side"])])
def test_a_long_strip_is_not_asked_to_be_square(size, advice, recwarn):
    rs.Simulation(rs.Scenario.load("viscosity", {"box.size": size, "particles.hill_ratio": 0.7}))
    texts = [str(each.message) for each in recwarn if each.message.code == "small-box"]
    assert len(texts) == len(advice) and all(part in text for part, text in zip(advice, texts))
