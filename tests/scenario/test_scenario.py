import math
import tomllib

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.scenario.files import built_in_scenarios
from ringsim_mpi.scenario.overrides import parse_assignment


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"gravity.opening_angel": 0.5}, "unknown key gravity.opening_angel; .* gravity.opening_angle$"),
        ({"gravty.method": "tree"}, "unknown key gravty; .* gravity$"),
        ({"box.softening": 1}, "nearest known one is gravity.softening"),
        ({"particles.densty": 1}, "nearest known one is particles.density"),
        ({"particles.tau": 1}, "nearest known one is particles.optical_depth"),
        ({"particles.radius": "1,3"}, "be a list in square brackets"),
        ({"particles.columns": ["x"]}, "particles.columns does not go with the ring_patch generator"),
        ({"particles.generator": "ring"}, "particles.generator is 'ring'"),
        ({"gravity.softening": math.nan}, "gravity.softening is nan, but should be a finite number"),
        ({"particles.radius": -1.0}, "particles.radius is -1.0, but should be greater than 0"),
        ({"particles.radius": [2, 1]}, r"\[smallest, largest\]"),
        ({"collisions.restitution": 1.5}, "less than or equal to 1, or be 'bridges'"),
        ({"collisions.search": "grid"}, "collisions.search is 'grid', but should be 'tree'"),
        ({"time.steps": 1.5}, "time.steps is 1.5, but should be a whole number"),
        ({"time.steps": 1, "time.orbits": 1}, "give only one of orbits and steps"),
        ({"gravity.quadrupole": "yes"}, "gravity.quadrupole is 'yes'"),
        ({"gravity": 3}, "gravity should be a table"),
        ({"seed.x": 3}, "seed is not a table"),
        ({"box.size": [1, 2, 3]}, "unbounded in z"),
        ({"box.size": [1, -2]}, "box.size holds -2"),
        ({"box.ghost_boxes": [1000, 1]}, "box.ghost_boxes holds 1000, .* 64"),
        ({"box.root_boxes": [2000, 2000]}, "the limit is 1,048,576"),
        ({"time.integrator": "leapfrog"}, 'needs time.integrator = "sei"'),
        ({"physics.omega": None}, "needs physics.omega"),
        ({"time.orbits": 1e300}, "too many steps"),
    ],
)
def test_a_mistake_is_named_in_one_line(change, message):
    with pytest.raises(rs.InputError, match=message) as caught:
        rs.Scenario.load("a-ring", change)
    assert "\n" not in str(caught.value)


def test_an_override_replaces_the_other_ways_of_saying_the_same():
    changed = rs.Scenario.load("a-ring", {"time.dt": 2.0, "time.end": 9.0, "particles.optical_depth": np.float64(0.3)})
    assert (changed.dt, changed.total_steps, changed.particles.surface_density) == (2.0, 5, None)
    assert rs.Scenario.load("a-ring", {"particles.file": "/data/a.csv"}).particles.file == "/data/a.csv"


@pytest.mark.parametrize(
    ("text", "value"),
    [("a.b=0.5", 0.5), ("a.b = [1, 2]", [1, 2]), ("a.b=sweep", "sweep"), ("a.b=x/y.csv", "x/y.csv")],
)
def test_a_set_value_is_toml_or_else_a_string(text, value):
    assert parse_assignment(rs.Scenario, text) == ("a.b", value)


@pytest.mark.parametrize("name", built_in_scenarios())
def test_a_scenario_survives_being_written_and_read(name):
    loaded = rs.Scenario.load(name)
    assert rs.Scenario.from_dict(tomllib.loads(loaded.to_toml())) == loaded


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_scenario_file_may_come_from_a_windows_editor(tmp_path, encoding):
    text = "# Größe\n" + built_in_scenarios()["a-ring"].read_text()
    (tmp_path / "s.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert rs.Scenario.load(tmp_path / "s.toml") == rs.Scenario.load("a-ring")


def test_a_particle_file_is_relative_to_its_scenario(tmp_path):
    (tmp_path / "s.toml").write_text('[particles]\nfile = "state.csv"\n[time]\ndt = 1.0')
    assert rs.Scenario.load(tmp_path / "s.toml").particles.file == str(tmp_path.resolve() / "state.csv")


@pytest.mark.parametrize(
    ("content", "message"), [("seed = 1\nseed", "line 2"), ("#" * 2**21, "too large")], ids=["syntax", "size"]
)
def test_a_file_that_is_no_scenario_is_refused(tmp_path, content, message):
    (tmp_path / "s.toml").write_text(content + "\n")
    with pytest.raises(rs.InputError, match=message):
        rs.Scenario.load(tmp_path / "s.toml")


@pytest.mark.parametrize("word", ["2024", "1e5", "true", "2024-01-01", "007", "1_000", "[a]", "a.b.c.d.e.f.g.h.i.csv"])
def test_a_set_value_is_a_string_where_the_key_wants_one(word):
    for given in (word, f'"{word}"'):
        assert parse_assignment(rs.Scenario, f"particles.file={given}") == ("particles.file", word)
    assert parse_assignment(rs.Scenario, "time.integrator=4") == ("time.integrator", "4")
    assert parse_assignment(rs.Scenario, "collisions.restitution=0.5") == ("collisions.restitution", 0.5)
    assert parse_assignment(rs.Scenario, "bodies.0.test=true") == ("bodies.0.test", True)
