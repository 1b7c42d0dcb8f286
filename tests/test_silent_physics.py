"""Cases in which nothing would have shown that the answer was wrong."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import alone, bits, everyone, scenario

GRAVEL = {"friction": 1.0, "rolling_friction": 1.05, "twisting_friction": 1.3, "restitution": 0.5}
MODELS = {"lasting": GRAVEL | {"tangential_restitution": 0.0}, "soft": GRAVEL | {"model": "soft"}}
PATCH = {"physics": {"G": 1.0, "omega": 1.0}, "box.size": [20.0, 20.0], "gravity.method": "none"}
SATURN = {"mass": 5.6832e26, "radius": 6.033e7, "j2": 0.016291}


@pytest.mark.parametrize("small", [1.0, 0.4])
def test_a_sticky_raft_stays_rigid_as_it_crosses_between_root_boxes(small):
    """Three grains lie about a fourth, or about nothing. The tide has no torque on either raft."""
    corners = np.array([[math.cos(k * math.tau / 3), math.sin(k * math.tau / 3), 0] for k in range(3)])
    position, radius = corners * 2 / math.sqrt(3), np.ones(3)
    if small < 1:
        position, radius = np.vstack([corners * (1 + small), [0, 0, 0]]), np.array([small, small, small, 1.0])
    velocity, spin = np.outer(radius > 0, [0.5, 0, 0]), np.outer(radius > 0, [0, 0, 1.0])
    raft = rs.Particles(position=position, velocity=velocity, mass=radius**3, radius=radius, spin=spin)
    settings = scenario(PATCH, {"collisions": MODELS["lasting"] | {"cohesion": 80.0}})
    simulation, errors = rs.Simulation(settings, particles=raft), []
    simulation.run(orbits=1, callback=lambda s: errors.append(np.abs(s.gather().spin[:, 2] - 1).max()), every=3)
    assert max(errors[30:]) < 0.01


@pytest.mark.mpi
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("source", ["file", "gather", "read"])
def test_a_new_run_takes_over_the_loads_that_contacts_bear(model, source, shared_path):
    pile = {"generator": "rubble_pile", "semi_axes": [7.0, 4.0, 4.0], "radius": 1.0, "density": 1.0, "spin": 0.8}
    keys = {"physics.G": 1.0, "time.dt": 0.02, "particles": pile, "collisions": MODELS[model] | {"cohesion": 40.0}}
    old, path = rs.Simulation(scenario(keys)), shared_path / "pile.h5"
    old.run(60)
    old.save(path)
    if source == "file":
        new = rs.Simulation(old.scenario.replace({"particles.file": str(path)}))
    else:
        particles = old.gather() if source == "gather" else rs.read_snapshot(path).particles
        new = rs.Simulation(old.scenario, particles=particles)
    bare = rs.Simulation(new.scenario, particles=rs.Particles(**everyone(old).arrays()))
    for simulation in old, new, bare:
        simulation.run(2)
    jolt, without = (np.abs(everyone(each).velocity - everyone(old).velocity).max() for each in (new, bare))
    assert jolt < 0.05 * without


@pytest.mark.mpi
@pytest.mark.parametrize("collisions", [{}, {"lasting": False}, {"model": "soft"}])
@pytest.mark.parametrize("mass", [27.0, 0.02])
def test_a_fixed_moonlet_does_not_recoil_and_takes_the_whole_impulse(collisions, mass):
    keys = {"physics.omega": 1e-4, "time.dt": 0.01, "collisions": collisions | {"restitution": 0.5}}
    settings = scenario(PATCH, keys, {"moonlet": {"radius": 3.0, "mass": mass, "fixed": True}})
    pair = rs.Particles(
        position=[[0, 0, 0], [-0.1, 0, 4.2]], velocity=[[0, 0, 0], [0, 0, -1]], mass=[mass, 1], radius=[3, 1]
    )
    runs = rs.Simulation(settings, particles=pair), alone(settings, particles=pair)
    for simulation in runs:
        simulation.run(100)
    assert everyone(runs[0]).velocity[1, 2] == pytest.approx(0.5, rel=0.02)
    assert runs[0].measure()["moonlet_force_z"] == pytest.approx(-1.5, rel=0.01)
    assert bits(everyone(runs[0])) == bits(runs[1].gather())


def test_a_pile_that_only_friction_holds_against_the_tide_is_one_clump():
    grains = {"generator": "rubble_pile", "semi_axes": [13000.0, 11400.0, 9100.0], "radius": 1400.0, "density": 3050.0}
    mars, omega = {"mass": 6.4169e23, "radius": 3.39e6}, math.sqrt(4.2828e13 / 8.3e6**3)
    keys = {"central": mars, "particles": grains | {"a": 8.3e6, "spin": omega}, "collisions": MODELS["lasting"]}
    simulation = rs.Simulation(scenario(keys))
    for steps in 0, 100:
        simulation.run(steps)
        assert simulation.measure()["clump_mass"] > 0.98 * simulation.gather().mass[1:].sum()


@pytest.mark.parametrize(("elements", "offset"), [(None, 0.0), ("osculating", -641e3)])
def test_published_elements_give_the_published_orbit(elements, offset):
    """Prometheus's own distances show its a and e, and its heights its inclination."""
    moon = {"mass": 1.6e17, "a": 1.3938e8, "e": 0.0022, "inclination": 0.5, "true_anomaly": 40.0, "elements": elements}
    simulation, seen = rs.Simulation(scenario({"central": SATURN, "bodies": [moon]})), []
    simulation.run(orbits=1.1, callback=lambda s: seen.append(np.diff(s.gather().position, axis=0)[0]), every=4)
    distance = np.linalg.norm(seen, axis=1)
    assert (distance.min() + distance.max()) / 2 == pytest.approx(moon["a"] + offset, abs=10e3)
    if not offset:
        assert np.ptp(distance) / 2 / moon["a"] == pytest.approx(moon["e"], rel=0.02)
        assert np.max(seen, axis=0)[2] / moon["a"] == pytest.approx(math.radians(0.5), rel=0.005)


@pytest.mark.filterwarnings("ignore:particles. the listed bodies")
@pytest.mark.parametrize("kind", ["whole", "patch"])
def test_a_massless_ring_has_the_viscosity_of_one_that_weighs_next_to_nothing(kind):
    def viscosity(mass):
        disc = {"generator": "disc", "count": 1500, "inner_radius": 0.9, "outer_radius": 1.1, "radius": 0.008}
        whole = {"physics.G": 1.0, "central.mass": 1.0, "gravity.method": "none", "particles": disc}
        patch = PATCH | {"particles": {"generator": "ring_patch", "optical_depth": 0.5, "radius": 0.5}}
        simulation = rs.Simulation(scenario(whole if kind == "whole" else patch, particles_mass=1.0e-30))
        particles = simulation.gather()
        particles.mass[particles.mass < 1] = mass
        simulation = rs.Simulation(simulation.scenario, particles=particles)
        simulation.run(100)
        return simulation.measure()["nu_coll"]

    assert viscosity(0.0) == pytest.approx(viscosity(1e-30), rel=0.01)


@pytest.mark.filterwarnings("error")
def test_spheres_that_just_touch_are_not_crowded():
    position = np.array([[-1, 0, 0], [1, 0, 0], [0, math.sqrt(3), 0]]) * (1 - 1e-12)
    trio = rs.Particles(position=position, mass=1.0, radius=1.0)
    assert len(rs.Simulation(scenario({"physics.G": 1.0}), particles=trio).gather()) == 3
