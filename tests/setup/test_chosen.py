"""What a run has chosen is chosen again for a new run, and what was given is kept."""

import tomllib

import pytest

import ringsim_mpi as rs
from tests.support import scenario

PATCH = {"physics.omega": 1.95e-4, "box.size": [20.0, 20.0], "collisions.model": "soft", "collisions.friction": 1.0}
PATCH |= {"particles": {"generator": "ring_patch", "surface_density": 480.0, "radius": 1.0, "density": 450.0}}


def stickier(settings, folder):
    """The scenario of a run that starts from a snapshot, with cohesion."""
    rs.Simulation(scenario(PATCH, settings)).save(path := folder / "state.h5")
    saved = rs.read_snapshot(path).scenario
    return saved, rs.Simulation(saved.replace({"particles.file": path, "collisions.cohesion": 1000.0})).scenario


def test_springs_are_chosen_again_unless_they_were_given(tmp_path):
    old, new = stickier({}, tmp_path)
    assert new.collisions.impact_speed > 10 * old.collisions.impact_speed and new.collisions.stiffen
    _, new = stickier({"collisions.impact_speed": old.collisions.impact_speed}, tmp_path)
    assert new.collisions.impact_speed == old.collisions.impact_speed and not new.collisions.stiffen


def test_a_value_is_given_once_it_is_set_or_edited_even_to_what_was_chosen():
    chosen = rs.Simulation(scenario(PATCH)).scenario
    assert chosen.time.adaptive and chosen.time.steps_per_orbit == 1000
    assert not rs.Simulation(chosen.replace({"time.steps_per_orbit": 1000})).scenario.time.adaptive
    edited = tomllib.loads(chosen.to_toml().replace("far_field = true", "far_field = false", 1))
    again = rs.Simulation(rs.Scenario.from_dict(edited)).scenario
    assert again.time.adaptive and not again.gravity.far_field


def test_what_was_chosen_stands_in_the_way_of_no_change():
    chosen = rs.Simulation(scenario(PATCH)).scenario
    assert not rs.Simulation(chosen.replace({"box.ghost_boxes": [0, 0]})).scenario.gravity.far_field
    with pytest.raises(rs.InputError, match="far_field needs"):
        chosen.replace({"box.ghost_boxes": [0, 0], "gravity.far_field": True})


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"physics.G": 0.0, "bodies": [{"mass": 1.0, "position": [0, 0, 0]}]}, "nothing tells how long"),
        ({"central.mass": 1.0, "bodies": [{"q": 1.0, "e": 2.0}], "time.orbits": 1}, "nothing is in orbit"),
    ],
)
def test_a_step_that_nothing_decides_is_asked_for(settings, cause):
    with pytest.raises(rs.InputError, match=cause):
        rs.Simulation(scenario(settings))
