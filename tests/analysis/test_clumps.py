import itertools

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.particles import concatenate
from tests.support import SHEET, SPACE, scenario

SITES = np.array([site for site in itertools.product(range(-3, 4), repeat=3) if np.dot(site, site) <= 9]) * 0.204


def pile(centre, velocity, spin, mass):
    """123 spheres that turn as one."""
    moving = velocity + np.cross(spin, SITES)
    return rs.Particles(position=centre + SITES, velocity=moving, mass=mass / len(SITES), radius=0.1)


def clumps_of(settings, parts, tmp_path, **keywords):
    particles = concatenate(parts)
    particles.id[:] = np.arange(len(particles))
    rs.Simulation(settings.replace({"collisions.restitution": 0.5}), particles=particles).save(tmp_path / "state.h5")
    return rs.analysis.clumps(tmp_path / "state.h5", **keywords)


def test_a_pile_across_the_sheared_corner_is_whole_with_its_mass_size_spin_and_orbit(tmp_path):
    centre, velocity = np.array([9.9, 7.9, 0.0]), np.array([0.1, -1.5 * 9.8, 0.0])
    found = clumps_of(scenario(SHEET, box_shear_offset=3.3), [pile(centre, velocity, [0, 0, 0.2], 30.0)], tmp_path)
    assert len(found) == 1 and len(found.members[0]) == len(SITES) and found.mass == pytest.approx([30])
    assert found.position[0] == pytest.approx(centre) and found.velocity[0] == pytest.approx(velocity)
    assert found.a == pytest.approx([4 * 9.9 - 3 * 9.8])
    orbital = np.square(SITES[:, :2]).sum(axis=1).mean()
    assert found.spin[0] == pytest.approx([0, 0, 1.2 * orbital / (orbital + 0.4 * 0.1**2)])
    assert found.radius == pytest.approx(np.sqrt((orbital + 0.4 * 0.1**2) / 0.4))


def test_what_touches_a_pile_but_is_too_fast_or_beyond_its_hill_sphere_is_no_part_of_it(tmp_path):
    bullet = rs.Particles(position=[[0, 0, 0.816]], velocity=[[20, 0, 0]], mass=0.01, radius=0.1)
    along = 0.816 + 0.204 * np.arange(30)
    tail = rs.Particles(position=np.outer(along, [0, 1, 0]), mass=1e-3, radius=0.1)
    found = clumps_of(scenario(SHEET), [pile(0.0, 0.0, [0, 0, 0], 30.0), bullet, tail], tmp_path)
    within_lobe = np.count_nonzero(along < 2 / 3 * (30 / 3) ** (1 / 3))
    assert len(found) == 1 and sorted(found.members[0]) == [*range(123), *range(124, 124 + within_lobe)]


def test_a_heavy_pile_is_found_at_the_end_of_a_long_wake(tmp_path):
    wake = rs.Particles(position=np.outer(0.816 + 0.204 * np.arange(1500), [0, 1, 0]), mass=0.015, radius=0.1)
    settings = scenario(SHEET, box_size=[20.0, 700.0])
    found = clumps_of(settings, [pile(0.0, 0.0, [0, 0, 0], 30.0), wake], tmp_path, fewest=20)
    assert len(found) == 1 and set(range(123)) <= set(found.members[0]) and len(found.members[0]) < 130


@pytest.mark.parametrize(("distance", "count"), [(150.0, 1), (40.0, 0)])
def test_about_a_planet_a_pile_is_bound_only_outside_its_roche_limit(tmp_path, distance, count):
    spin, speed = [0, 0, distance**-1.5], [0, distance**-0.5, 0]
    parts = [pile([distance, 0, 0], speed, spin, 2e-6)]
    found = clumps_of(scenario(SPACE, central_mass=1.0), parts, tmp_path, fewest=len(SITES) // 2)
    assert len(found) == count and found.a == pytest.approx([distance] * count, rel=1e-5) and np.all(found.e < 1e-5)
