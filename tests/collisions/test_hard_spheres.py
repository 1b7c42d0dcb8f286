import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import PERIODIC, PLAIN, SHEET, SPACE, cloud, everyone, scenario

pytestmark = pytest.mark.mpi


def head_on(speed, masses=(1.0, 3.0), gap=-0.01, law=None, **settings):
    """Two unit spheres after one step, the first having come at the second."""
    pair = rs.Particles(
        position=[[-1 - gap / 2, 0, 0], [1 + gap / 2, 0, 0]],
        velocity=[[speed, 0, 0], [0, 0, 0]],
        mass=masses,
        radius=1.0,
    )
    simulation = rs.Simulation(scenario(SPACE, PLAIN, physics_G=0.0, **settings), particles=pair, restitution=law)
    simulation.step()
    return everyone(simulation)


def rebound(particles):
    return particles.velocity[1, 0] - particles.velocity[0, 0]


@pytest.mark.parametrize("detection", ["overlap", "trajectory"])
@pytest.mark.parametrize("search", ["tree", "sweep", "direct"])
def test_elastic_spheres_keep_energy_and_momentum(search, detection):
    before = cloud(600, [10, 10, 10], radius=0.55, speed=2.0)
    settings = scenario(
        PERIODIC, PLAIN, collisions_restitution=1.0, collisions_search=search, collisions_detection=detection
    )
    simulation = rs.Simulation(settings, particles=before)
    simulation.run(120)
    after = everyone(simulation)
    assert simulation.performance()["collisions"] > 2000
    energy = [np.sum(p.mass[:, None] * p.velocity**2) for p in (before, after)]
    assert energy[1] == pytest.approx(energy[0], rel=1e-12)
    scale = np.abs(before.mass[:, None] * before.velocity).sum()
    assert np.abs(after.mass @ after.velocity - before.mass @ before.velocity).max() < 1e-12 * scale


def test_a_head_on_impact_follows_the_closed_form():
    after = head_on(2.0, collisions_restitution=0.5)
    assert after.velocity[:, 0] == pytest.approx([2 - 1.5 * 2 * 3 / 4, 1.5 * 2 / 4], rel=1e-14)


@pytest.mark.parametrize("speed", [1e-5, 1e-3, 0.01, 0.5])
def test_bridges_law_is_0_32_at_a_centimetre_a_second_and_never_above_1(speed):
    assert rebound(head_on(speed)) / speed == pytest.approx(min(1, 0.32 * (speed / 0.01) ** -0.234), rel=1e-12)


@pytest.mark.parametrize("speed", [1e-7, 1e-3, 0.01, 0.05])
def test_the_bridges_law_takes_its_own_elastic_speed_and_hatzess_law_is_in_centimetres(speed):
    own = rebound(head_on(speed, collisions_elastic_speed=2e-3)) / speed
    assert own == pytest.approx(min(1, (speed / 2e-3) ** -0.234), rel=1e-12)
    smooth = min(1, 0.9 * np.exp(-22 * speed) + 0.01 * (100 * speed) ** -0.6)
    assert rebound(head_on(speed, collisions_restitution="hatzes")) / speed == pytest.approx(smooth, rel=1e-12)


def test_a_slow_impact_rebounds_at_the_minimum_speed():
    assert rebound(head_on(1e-3, collisions_restitution=0.1, collisions_min_rebound_speed=0.02)) == pytest.approx(0.02)


def test_overlapping_spheres_that_recede_are_left_alone():
    assert head_on(-0.1).velocity[:, 0].tolist() == [-0.1, 0.0]


def test_a_massless_sphere_bounces_off_a_massive_one_and_shares_with_its_like():
    assert head_on(1.0, (0, 2), collisions_restitution=1.0).velocity[:, 0] == pytest.approx([-1, 0])
    assert head_on(1.0, (0, 0), collisions_restitution=1.0).velocity[:, 0] == pytest.approx([0, 1])


def test_following_paths_catches_a_pair_that_passes_through_within_a_step():
    missed = head_on(1000.0, (1, 1), gap=1.0, collisions_restitution=1.0)
    caught = head_on(1000.0, (1, 1), gap=1.0, collisions_restitution=1.0, collisions_detection="trajectory")
    assert missed.velocity[:, 0].tolist() == [1000, 0]
    assert caught.velocity[:, 0] == pytest.approx([0, 1000])
    assert caught.position[:, 0] == pytest.approx([-0.5, 1.5 + 9])


def test_spheres_meet_across_the_sheared_edge_at_the_speed_of_the_images():
    # Each rides the mean flow, so the gap of 0.6 in x is all that gives them a relative velocity.
    pair = rs.Particles(
        position=[[9.7, -0.3, 0], [-9.7, 0.5, 0]],
        velocity=[[0, -14.55, 0], [0, 14.55, 0]],
        mass=1,
        radius=0.6,
    )
    settings = scenario(SHEET, PLAIN, physics_G=0.0, time_dt=1e-9, collisions_restitution=1.0)
    simulation = rs.Simulation(settings, particles=pair)
    simulation.step()
    normal = np.array([0.6, 0.8, 0])
    assert everyone(simulation).velocity[0] - pair.velocity[0] == pytest.approx(-0.9 * normal[1] * normal, abs=1e-6)


def test_a_users_law_is_compiled_and_used():
    assert rebound(head_on(3.0, law=lambda speed: 1 / (1 + speed))) == pytest.approx(0.75)


def test_a_law_that_numba_cannot_compile_still_works():
    table = {"ice": 0.25}
    with pytest.warns(UserWarning, match="interpreter"):
        assert rebound(head_on(2.0, law=lambda speed: table["ice"])) == pytest.approx(0.5)
