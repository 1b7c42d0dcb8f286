"""The columns of a whole ring, and the discs that it starts from."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SPACE, alone, everyone, scenario

DISC = {"generator": "disc", "inner_radius": 0.95, "outer_radius": 1.05, "radius": 4e-3}
PLANET = {"central.mass": 1.0, "collisions.restitution": 0.5}


def ring(particles, *more):
    return scenario(SPACE, PLANET, {"particles": DISC | particles}, *more)


def relative(simulation, first=1):
    particles = everyone(simulation)
    position, velocity = particles.position - particles.position[0], particles.velocity - particles.velocity[0]
    return position[first:], velocity[first:], particles.mass[first:]


@pytest.mark.mpi
def test_the_columns_are_the_sums_over_the_rings_particles_and_pairs_without_its_moon():
    moon = {"bodies": [{"mass": 1e-3, "a": 1.3}], "gravity.method": "direct"}
    settings = ring({"count": 600, "mass": 1e-6, "eccentricity": 0.01, "inclination": 0.3}, moon)
    simulation = rs.Simulation(settings)
    simulation.run(40)
    row, (position, velocity, mass) = simulation.measure(), relative(simulation, 2)
    momentum, r = np.cross(position, velocity), np.hypot(*position.T[:2])
    a, shear = np.square(momentum).sum(axis=1), 1.5 * np.sum(mass * r**-0.5)
    assert [row["ring_radius"], row["ring_width"]] == pytest.approx([a.mean(), math.sqrt(12) * a.std()], rel=1e-12)
    carried = mass * np.sum(position[:, :2] * velocity[:, :2], axis=1) * (momentum[:, 2] / r - r**-0.5)
    assert row["nu_trans"] == pytest.approx(carried.sum() / shear, rel=1e-9)
    i, j = np.triu_indices(len(r), 1)
    apart = position[j] - position[i]
    torque_on_i = mass[i] * mass[j] * np.cross(position[i], apart)[:, 2] / np.linalg.norm(apart, axis=1) ** 3
    assert row["nu_grav"] == pytest.approx(np.sum((r[i] - r[j]) * torque_on_i) / shear, rel=1e-9)
    one = alone(settings)
    one.run(40)
    assert one.measure() == row and row["nu_coll"] > 0


@pytest.mark.parametrize(
    "model", [{}, {"collisions.lasting": True}, {"collisions.model": "soft", "collisions.impact_speed": 0.03}]
)
def test_a_ring_spreads_at_the_rate_that_its_viscosities_give(model):
    particles = {"optical_depth": 0.5, "mass": 1.0, "test": True, "eccentricity": 0.005, "inclination": 0.25}
    simulation, rows = rs.Simulation(ring(particles, model, {"gravity.method": "none", "time.dt": 0.02})), []
    simulation.run(150)
    start = simulation.measure()
    simulation.run(600, callback=lambda s: rows.append(s.measure()), every=10)
    spreading = (rows[-1]["ring_width"] ** 2 - start["ring_width"] ** 2) / 12 / (600 * 0.02) / 6
    assert np.mean([row["nu_trans"] + row["nu_coll"] for row in rows]) == pytest.approx(spreading, rel=0.1)


@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.0, -1.5])
def test_a_disc_has_the_optical_depth_and_the_power_law_asked_for(exponent):
    wide = {"inner_radius": 0.5, "outer_radius": 1.5, "optical_depth": 0.1, "surface_exponent": exponent, "mass": 0.0}
    r = np.linalg.norm(relative(rs.Simulation(ring(wide, NO_COLLISIONS)))[0], axis=1)
    assert len(r) * 4e-3**2 / (1.5**2 - 0.5**2) == pytest.approx(0.1, rel=1e-4)
    counts, edges = np.histogram(r, np.geomspace(0.5, 1.5, 6))
    assert np.diff(np.log(counts / np.diff(edges**2))) / np.diff(np.log(edges[1:])) == pytest.approx(
        -exponent, abs=0.03
    )


def test_the_steepest_power_law_ends_at_the_outer_radius():
    steep = {"inner_radius": 0.4, "outer_radius": 5.0, "count": 200, "surface_exponent": 20.0, "mass": 0.0}
    assert np.linalg.norm(relative(rs.Simulation(ring(steep, NO_COLLISIONS)))[0][-1]) == pytest.approx(5)


def test_a_disc_has_the_surface_density_and_hill_ratio_asked_for():
    settings = ring({"surface_density": 1e-3, "hill_ratio": 0.7, "radius": [2e-3, 6e-3]}, NO_COLLISIONS)
    particles = rs.Simulation(settings).gather()[1:]
    assert particles.mass.sum() / (math.pi * (1.05**2 - 0.95**2)) == pytest.approx(1e-3, rel=3e-3)
    assert np.cbrt(2 * particles.mass / 3) / (2 * particles.radius) == pytest.approx(0.7)


def test_a_planet_can_have_a_moon(tmp_path):
    planet, moon = {"mass": 1e-3, "a": 5.0, "e": 0.05}, {"mass": 1e-6, "primary": 0, "a": 0.01, "e": 0.2}
    rs.Simulation(scenario(SPACE, PLANET, {"bodies": [planet, moon]})).save(tmp_path / "state.h5")
    about_star, about_planet = (rs.analysis.orbital_elements(tmp_path / "state.h5", primary) for primary in (0, 1))
    assert [about_star.a[0], about_planet.a[1], about_planet.e[1]] == pytest.approx([5.0, 0.01, 0.2])
    for bodies in ([moon, planet], [planet | {"mass": 0.0}, moon], [planet, moon | {"primary": 7}]):
        with pytest.raises(rs.InputError, match="an earlier body that attracts"):
            scenario(SPACE, PLANET, {"bodies": bodies})
