"""Every integrator with every contact model that it takes, with and without a central body."""

import itertools

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation.orbits import ORDERS
from tests.support import SPACE, alone, bits, everyone, scenario

DROP = SPACE | {"gravity.method": "direct", "collisions.restitution": 0.5, "collisions.impact_speed": 0.5}
TOUCHING, START, DROPPED_FROM = 1.1, 1.12, 1.3


def drop_of(integrator, model, is_central):
    """None if the pairing is refused. `sei` gets a frame that hardly turns."""
    dt = 0.01 if model == "soft" else 0.002
    if "euler" in integrator:
        dt = 0.001
    elif (integrator, model) == ("hermite", "soft"):  # Its contacts have no substeps.
        dt = 1e-4
    try:
        return scenario(
            DROP,
            time_integrator=integrator,
            time_dt=dt,
            physics_omega=1e-6 if integrator == "sei" else None,
            box_boundary="none",
            central={"id": 0} if is_central else None,
            collisions_model=model,
        )
    except rs.InputError:
        return None


PAIRINGS = [
    pairing
    for pairing in itertools.product(["sei", *ORDERS], ["hard", "soft", "event", "merge"], [False, True])
    if drop_of(*pairing)
]


def test_only_the_pairings_that_the_manual_excludes_are_refused():
    assert len(PAIRINGS) == 4 + 8 + 6 * 6


@pytest.mark.parametrize(("integrator", "model", "is_central"), PAIRINGS)
def test_a_boulder_dropped_on_a_planet_merges_or_rebounds_as_energy_says(integrator, model, is_central):
    settings, speed = drop_of(integrator, model, is_central), np.sqrt(2 / START - 2 / DROPPED_FROM)
    position, velocity = [[0, 0, 0], [START, 0, 0]], [[0.1 * speed, 0, 0], [-0.9 * speed, 0, 0]]
    pair = rs.Particles(position=position, velocity=velocity, mass=[0.9, 0.1], radius=[1.0, 0.1])
    simulation, heights = rs.Simulation(settings, particles=pair, threads=1), []
    watch = {
        "callback": lambda s: heights.append(np.ptp(s.particles.position[:, 0])),
        "every": round(0.02 / settings.dt),
    }
    simulation.run(round(0.42 / settings.dt), **watch)
    end = simulation.gather()
    assert end.mass @ end.position[:, 0] == pytest.approx(0.1 * START, abs=1e-9)
    if model == "merge":
        assert (end.mass.tolist(), end.velocity[0, 0]) == ([1.0], pytest.approx(0, abs=1e-9))
        return
    rebound = 1 / (1 / TOUCHING - 0.25 * (1 / TOUCHING - 1 / DROPPED_FROM)) - TOUCHING
    assert max(heights[np.argmax(np.diff(heights) > 0) :]) - TOUCHING == pytest.approx(rebound, rel=0.04)


@pytest.mark.parametrize("integrator", ["wh", "leapfrog", "leapfrog_kdk", "rk4", "euler", "symplectic_euler"])
def test_a_soft_boulder_stays_on_the_planet_that_it_lies_on(integrator):
    boulder = {"mass": 1e-9, "radius": 0.01, "position": [1.01, 0.0, 0.0]}
    settings = scenario(DROP, collisions_model="soft", central_mass=1.0, central_radius=1.0, bodies=[boulder])
    simulation, heights = rs.Simulation(settings.replace({"time.integrator": integrator})), []
    simulation.run(60, callback=lambda s: heights.append(np.ptp(s.particles.position[:, 0]) - 1.01))
    # Euler's methods take a step's pull as one blow, and so rattle by about g dt².
    assert np.abs(heights[30:]).max() < (1e-4 if "euler" in integrator else 1e-6)


STAR = SPACE | {"physics.G": 4 * np.pi**2, "central.mass": 1.0, "central.radius": 0.00465, "gravity.method": "direct"}


def comets(pericentre, count, **settings):
    """From bound to hyperbolic, and each at its pericentre at another moment of a step."""
    shapes = [
        {"q": 0.00465 * pericentre, "e": e, "true_anomaly": -165 + 0.01 * k, "ascending_node": 9.0 * k, "mass": 1e-9}
        for k, e in enumerate(np.resize([0.99, 0.9977, 1.0, 1.02], count))
    ]
    return scenario(STAR, bodies=shapes, **settings)


@pytest.mark.mpi
@pytest.mark.parametrize("detection", ["overlap", "trajectory"])
@pytest.mark.parametrize("count", [20, 600], ids=["compiled whole", "spread over ranks"])
def test_comets_hit_the_star_if_and_only_if_their_pericentres_are_inside_it(detection, count):
    for pericentre, left in ((0.98, 1), (1.02, 1 + count)):
        settings = comets(pericentre, count, collisions_model="merge", collisions_detection=detection)
        together, single = rs.Simulation(settings), alone(settings)
        for simulation in (together, single):
            simulation.run(4)
        end = everyone(together)
        assert (len(end), bits(end)) == (left, bits(single.gather()))
        assert np.abs(end.mass @ end.velocity).max() < 1e-15


def test_a_comet_bounces_off_the_star_with_the_energy_that_its_speed_there_gives():
    simulation = rs.Simulation(comets(0.5, 4, collisions_restitution=0.9999))
    first = simulation.measure()
    simulation.run(3)
    last, mu, e = simulation.measure(), 4 * np.pi**2, np.array([0.99, 0.9977, 1.0, 1.02])
    sinking2 = mu / 0.00465 * (2 - 2 * (1 - e) - 0.5 * (1 + e))
    assert simulation.performance()["collisions"] == 4
    assert last["dissipated"] == pytest.approx(0.5e-9 * (1 - 0.9999**2) * sinking2.sum(), rel=1e-4)
    assert first["energy"] - last["energy"] == pytest.approx(last["dissipated"], rel=1e-3)


def test_soft_spheres_say_that_they_cannot_follow_a_comet_into_the_star():
    simulation = rs.Simulation(
        comets(0.5, 2, collisions_model="soft", collisions_restitution=0.5, collisions_impact_speed=1.0)
    )
    with pytest.warns(UserWarning, match="went through the central body"):
        simulation.run(3)
