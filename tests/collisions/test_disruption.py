"""Spheres that fall apart inside the Roche limit."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import SPACE, alone, bits, everyone, scenario

MASS = 1e-3
RADIUS = MASS ** (1 / 3) / 2.456
"""Its Roche limit is at 1."""
BREAKING = {
    "central.mass": 1.0,
    "central.collisionless": True,
    "gravity.method": "direct",
    "collisions.restitution": 0.1,
    "collisions.tidal_mergers": True,
    "collisions.fragment_radius": RADIUS / 4,
}
CONTACTS = [{"collisions.lasting": True}, {"collisions.model": "soft", "collisions.impact_speed": 0.3}]


def moon(distance, speed=None):
    speed = speed or math.sqrt((1 + MASS) / distance)
    return rs.Particles(
        position=[[distance, 0, 0]], velocity=[[0, speed, 0]], mass=MASS, radius=RADIUS, spin=[[0.2, 0, 1]]
    )


def test_a_sphere_becomes_a_pile_with_its_mass_volume_and_momenta():
    simulation = rs.Simulation(scenario(SPACE, BREAKING, CONTACTS[0]), particles=moon(0.7))
    first = simulation.measure()
    simulation.step()
    last, pile = simulation.measure(), simulation.gather()[1:]
    assert simulation.events()["kind"].tolist() == ["disruption"] and len(pile) == 64
    assert (pile.mass.sum(), np.sum(pile.radius**3)) == pytest.approx((MASS, RADIUS**3))
    distances = np.linalg.norm(pile.position - pile.position[:, None], axis=2)
    assert np.sort(distances)[:, 1] == pytest.approx(RADIUS / 2, rel=0.002)
    for name in ("momentum_x", "momentum_y", "angular_momentum_x", "angular_momentum_z"):
        assert last[name] == pytest.approx(first[name], abs=1e-15)
    binding = 0.5 * (MASS / 64) ** 2 * np.sum(1 / distances[distances > 0])
    assert last["removed_energy"] == pytest.approx(binding, rel=0.05)

    simulation.run(600)
    assert np.ptp(simulation.gather().position[1:], axis=0).max() > 15 * RADIUS


def test_a_lone_moon_of_plain_hard_spheres_breaks_in_the_same_step_however_it_is_run():
    at_once, stepwise = (rs.Simulation(scenario(SPACE, BREAKING), particles=moon(1.0, 0.7)) for _ in range(2))
    at_once.run(60)
    for _ in range(60):
        stepwise.step()
    assert at_once.events()["step"][0] == stepwise.events()["step"][0] < 50


def test_beyond_the_limit_it_stays_whole():
    simulation = rs.Simulation(scenario(SPACE, BREAKING), particles=moon(0.97))
    simulation.run(100)
    assert len(simulation.gather()) == 2


@pytest.mark.parametrize(("distance", "merges"), [(0.95, False), (1.05, True)])
def test_no_sphere_is_made_inside_the_limit(distance, merges):
    for settings, wanted in (BREAKING, merges), (BREAKING | {"collisions.fragment_radius": None}, True):
        position = np.array([[distance, 0, 0], [distance + 1.05 * RADIUS, 0, 0]])
        velocity = np.cross([0, 0, distance**-1.5], position)
        pair = rs.Particles(
            position=position, velocity=velocity, mass=[MASS, MASS / 8000], radius=[RADIUS, RADIUS / 20]
        )
        simulation = rs.Simulation(scenario(SPACE, settings, time_dt=0.001), particles=pair)
        simulation.run(5)
        assert (len(simulation.gather()) == 2) == wanted


@pytest.mark.mpi
@pytest.mark.parametrize("contacts", CONTACTS)
@pytest.mark.parametrize("integrator", ["wh", "leapfrog_kdk"])
def test_a_plunging_moon_breaks_with_the_same_bits_on_any_ranks_and_across_a_restart(contacts, integrator, shared_path):
    settings = scenario(SPACE, BREAKING, contacts, time_integrator=integrator, time_dt=0.02)
    whole, first = alone(settings, particles=moon(1.0, 0.7)), rs.Simulation(settings, particles=moon(1.0, 0.7))
    whole.run(40)
    while not len(first.events()["id"]):
        first.step()
    first.save(shared_path / "broken.h5")
    second = rs.Simulation.resume(shared_path / "broken.h5")
    second.run(40 - second.steps)
    assert bits(everyone(second)) == bits(whole.gather()) and second.measure() == whole.measure()
