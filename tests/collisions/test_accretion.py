"""Absorption by the central body, tidal mergers, and their books."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import SHEET, SPACE, alone, bits, everyone, scenario

CONTACTS = {
    "hard": {"collisions.lasting": False},
    "lasting": {},
    "soft": {"collisions.model": "soft", "collisions.impact_speed": 0.3, "collisions.steps_per_contact": 8},
}
PLANET = {"central.mass": 1.0, "central.radius": 0.3, "central.absorbs": True, "collisions.restitution": 0.5}


def disc(settings):
    """One that reaches from the planet's surface to the edge of the box, and gathers quickly."""
    wide = {"particles.inner_radius": 0.37, "particles.outer_radius": 1.9, "box.size": [3.9] * 3, "box.sectors": 16}
    coarse = {"particles.count": 600, "particles.radius": 0.015, "particles.mass": 1e-4, "particles.eccentricity": 0.1}
    return rs.Scenario.load("moon-formation", wide | coarse | {"gravity.opening_angle": 0.3} | settings)


@pytest.mark.mpi
@pytest.mark.parametrize("contacts", CONTACTS)
def test_a_disc_accretes_with_the_same_bits_on_any_ranks_and_across_a_restart(contacts, shared_path):
    settings = disc(CONTACTS[contacts] | {"collisions.tidal_mergers": True})
    whole, first = alone(settings, threads=1), rs.Simulation(settings)
    whole.run(120)
    first.run(50)
    early = first.events()
    first.save(shared_path / "half.h5")
    second = rs.Simulation.resume(shared_path / "half.h5")
    second.run(70)
    log, late = whole.events(), second.events()
    assert set(log["kind"]) == {"merger", "absorption", "escape"}
    assert all(np.array_equal(log[name], np.concatenate([early[name], late[name]])) for name in log)
    assert bits(everyone(second)) == bits(whole.gather())
    assert second.measure() == whole.measure()


@pytest.mark.parametrize(
    "settings",
    [
        {"collisions.lasting": False, "collisions.tidal_mergers": True},
        {"collisions.model": "merge"},
        {"collisions.model": "none", "gravity.softening": 0.03},
    ],
)
def test_mass_energy_and_angular_momentum_are_all_in_the_books(settings):
    simulation = rs.Simulation(disc(settings | {"gravity.method": "direct"}))
    start, before = simulation.gather(), simulation.measure()
    simulation.run(300)
    end, after, log = simulation.gather(), simulation.measure(), simulation.events()
    assert sorted([*end.id, *log["id"]]) == list(start.id) and after["particles"] == len(end)
    assert end.mass.sum() + log["mass"][log["kind"] == "escape"].sum() == pytest.approx(start.mass.sum(), rel=1e-14)
    assert end.mass[0] == pytest.approx(1 + log["mass"][log["kind"] == "absorption"].sum(), rel=1e-14)
    assert abs(after["removed_energy"]) > 0.01 * abs(before["energy"])
    kept = after["energy"] + after.get("dissipated", 0.0) + after["removed_energy"]
    assert kept == pytest.approx(before["energy"], rel=2e-4)
    kept = after["angular_momentum_z"] + after["removed_angular_momentum"]
    assert kept == pytest.approx(before["angular_momentum_z"], rel=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("dt", [0.001, 2.0])
@pytest.mark.parametrize("model", ["hard", "none"])
def test_a_body_falls_in_at_the_speed_of_its_orbit_however_long_the_step(dt, model):
    comet = {"mass": 1e-7, "radius": 0.01, "q": 0.1, "e": 0.8, "true_anomaly": 180.0}
    simulation = rs.Simulation(scenario(SPACE, PLANET, {"bodies": [comet]}, time_dt=dt, collisions_model=model))
    momentum = simulation.measure()["angular_momentum_z"]
    simulation.run(round(2 / dt))
    log, planet = simulation.events(), everyone(simulation)
    assert (list(log["id"]), list(log["into"]), list(log["kind"])) == ([1], [0], ["absorption"])
    assert log["speed"] == pytest.approx(math.sqrt(2 / 0.31 - 1 / 0.5), rel=1e-5)
    assert planet.velocity == pytest.approx(0, abs=1e-15) and not planet.collisionless.any()
    assert 0.4 * planet.mass * 0.3**2 * planet.spin[:, 2] == pytest.approx(momentum, rel=1e-12)


BINARY = [{"mass": 1e-3, "position": [0.9, y, 0.0], "velocity": [4.0, 0.0, 0.0]} for y in (0.45, 0.55)]
FALLING = [{"mass": 0.02, "radius": 0.01, "q": 0.1, "e": 0.8, "true_anomaly": 180.0}, {"mass": 0.02, "a": 1.5}]


@pytest.mark.mpi
@pytest.mark.parametrize("bodies", [BINARY, FALLING])
@pytest.mark.parametrize(("integrator", "method"), [("leapfrog", "none"), ("wh", "direct"), ("hermite", "direct")])
def test_the_books_hold_for_a_few_bodies_that_go_together_or_weigh_on_the_others(bodies, integrator, method):
    """One that leaves in the middle of a step misses half a kick, which is first order in the step."""
    box = {"box.boundary": "open", "box.size": [4.0] * 3, "bodies": bodies, "collisions.model": "none"}
    simulation = rs.Simulation(
        scenario(SPACE, PLANET, box, time_dt=1e-3, time_integrator=integrator, gravity_method=method)
    )
    before = simulation.measure()["energy"]
    simulation.run(1200)
    after = simulation.measure()
    assert after["particles"] < 3 and after["energy"] + after["removed_energy"] == pytest.approx(before, rel=1e-4)


def test_a_test_particle_adds_nothing_and_a_collisionless_one_passes():
    falling = {"mass": 0.1, "radius": 0.01, "test": True, "q": 0.1, "e": 0.8, "true_anomaly": 180.0}
    simulation = rs.Simulation(scenario(SPACE, PLANET, {"bodies": [falling, falling | {"collisionless": True}]}))
    simulation.run(200)
    assert list(simulation.gather().id) == [0, 2] and simulation.gather().mass[0] == 1
    assert list(simulation.events()["mass"]) == [0.1]


def fates_of_pairs(frame, hill_ratio, speeds, model):
    """Whether equal spheres merge that meet head on along the radius, at speeds in units of r_H Ω."""
    hill, merged = 1e-3, []
    mass, radius = 1.5 * hill**3, 0.5 * hill / hill_ratio
    settings = scenario(frame, model, collisions_tidal_mergers=True, collisions_restitution=0.5, time_dt=2e-4)
    for speed in speeds:
        x = np.array([-1, 1]) * 1.0005 * radius
        about_planet = settings.central is not None
        pair = rs.Particles(
            position=np.outer(x + about_planet, [1, 0, 0]),
            velocity=np.outer(-np.sign(x) * 0.5 * speed * hill, [1, 0, 0]) + np.outer(1 + x, [0, about_planet, 0]),
            mass=mass,
            radius=radius,
        )
        simulation = rs.Simulation(settings, particles=pair)
        simulation.run(100)
        assert simulation.performance()["collisions"] >= 1
        merged.append(len(simulation.events()["id"]) == 1)
    return merged


@pytest.mark.parametrize("frame", [SHEET | {"gravity.method": "direct"}, SPACE | {"central.mass": 1.0}])
@pytest.mark.parametrize(
    "model", [{}, {"collisions.lasting": True}, {"collisions.model": "soft", "collisions.impact_speed": 0.02}]
)
def test_a_pair_merges_only_if_its_rebound_leaves_it_bound(frame, model):
    r = 0.5
    limit = math.sqrt(2 * (1.5 * r * r + 3 / r - 4.5)) / 0.5
    assert fates_of_pairs(frame, 1 / r, [0.95 * limit, 1.05 * limit], model) == [True, False]
    assert fates_of_pairs(frame, 0.95, [0.3], model) == [False]


def test_a_soft_sphere_that_grows_flings_no_neighbour_away():
    trio = rs.Particles(
        position=[[-1.0, 0, 0], [1.0, 0, 0], [0, 1.14, 0]], mass=[1, 1, 1e-3], radius=[1.0, 1.0, 0.5], spin=0.0
    )
    soft = {"collisions.model": "soft", "collisions.impact_speed": 50.0, "collisions.tidal_mergers": True}
    simulation = rs.Simulation(scenario(SPACE, soft, collisions_restitution=0.9), particles=trio)
    simulation.run(3)
    assert len(simulation.events()["id"]) >= 1 and np.abs(simulation.gather().velocity).max() < 0.1


@pytest.mark.mpi
@pytest.mark.parametrize(("inward", "dt", "steps", "error"), [(0.0, 0.002, 200, 1e-6), (0.8, 0.0002, 1200, 2e-3)])
def test_soft_spheres_that_merge_and_ease_their_neighbours_aside_keep_the_books(inward, dt, steps, error):
    """The faster ones merge with their springs pressed. The dashpots' heat is then off by part of a step's worth."""
    angles = np.arange(3) * math.tau / 3
    position = 1.18 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    velocity = np.cross([0, 0, 0.3], position) - inward * position
    soft = {"collisions.model": "soft", "collisions.impact_speed": 3.0, "collisions.overlap": 0.1}
    soft["collisions.damping"] = "constant"  # With it, the third sphere rebounds too fast to merge.
    settings = scenario(SPACE, soft, time_dt=dt, collisions_restitution=0.3, collisions_tidal_mergers=True)
    trio = rs.Particles(position=position, velocity=velocity, mass=1.0, radius=1.0, spin=0)
    simulation = rs.Simulation(settings.replace({"gravity.method": "direct"}), particles=trio)
    first = simulation.measure()
    simulation.run(steps)
    last = simulation.measure()
    assert last["particles"] == 2
    assert last["angular_momentum_z"] == pytest.approx(first["angular_momentum_z"], rel=1e-12)
    assert last["energy"] + last["dissipated"] + last["removed_energy"] == pytest.approx(first["energy"], abs=error)


@pytest.mark.parametrize("seed", [3, 8])
@pytest.mark.parametrize("distance", [1.357, 1.358, 1.359])
def test_whom_a_grown_soft_sphere_reaches_does_not_depend_on_a_restart(seed, distance, tmp_path):
    """An impact far away widens the springs' lists of pairs, which a restart does not remember."""
    third = [distance * math.cos(0.75), distance * math.sin(0.75), 0]
    spheres = rs.Particles(
        position=[[0, 0, 0], [1.502, 0, 0], third, [50, 0, 0], [52.02, 0, 0]],
        velocity=np.outer([0, 0, 0, 5, -5], [1, 0, 0]),
        mass=[1, 0.125, 0.008, 1e-3, 1e-3],
        radius=[1, 0.5, 0.2, 1, 1],
    )
    soft = {"collisions.model": "soft", "collisions.impact_speed": 10.0, "collisions.tidal_mergers": True}
    settings = scenario(SPACE, soft, seed=seed, time_dt=0.02, gravity_method="direct", collisions_restitution=0.5)
    whole = rs.Simulation(settings, particles=spheres)
    whole.run(2)
    whole.save(tmp_path / "part.h5")
    resumed = rs.Simulation.resume(tmp_path / "part.h5")
    whole.step()
    resumed.step()
    assert len(whole.gather()) < 5 and bits(resumed.gather()) == bits(whole.gather())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"central.collisionless": True}, "cannot absorb"),
        ({"central.radius": 0.0}, "absorbs needs a radius"),
        ({"collisions.tidal_mergers": True, "collisions.model": "merge"}, "pairs that bounce"),
        ({"collisions.tidal_mergers": True, "gravity.method": "none"}, "nothing is bound"),
    ],
)
def test_settings_that_cannot_accrete_are_refused(settings, message):
    with pytest.raises(rs.InputError, match=message):
        rs.Scenario.load("moon-formation", settings)
