"""Each column against its definition, written out in numpy."""

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import image_shifts
from benchmarks.reference.equilibria import compare, orbit_means, reference_rows, scenario_of
from benchmarks.reference.rings import tiled_wakes
from tests.support import NO_COLLISIONS, PERIODIC, PLAIN, SHEET, SPACE, cloud, everyone, scenario


def pair_sum(particles, shifts, term):
    total = 0.0
    for shift in shifts:
        for first in range(0, len(particles), 250):
            some = particles[first : first + 250]
            dx, dy, dz = (particles.position + shift).T[:, None] - some.position.T[:, :, None]
            total += some.mass @ term(dx, dy, dz) @ particles.mass / 2
    return total


@pytest.mark.mpi
def test_the_state_columns_follow_their_definitions():
    start = cloud(700, [20, 16, 3], radius=0.4, speed=0.5, shear=-1.5, mass=0.01)
    start.velocity += [100.0, 3.0, -2.0]
    simulation = rs.Simulation(scenario(SHEET, PLAIN), particles=start)
    row, mass, (x, _, z), radius = simulation.measure(), start.mass, start.position.T, start.radius
    random = start.velocity + np.outer(x, [0, 1.5, 0])
    random -= np.average(random, 0, mass)
    sigma = np.sqrt(np.average(random**2, 0, mass))
    distance = np.linalg.norm(start.position[:, None] - start.position, axis=2) + 9 * np.eye(700)
    expected = {
        "sigma_x": sigma[0],
        "sigma_y": sigma[1],
        "sigma_z": sigma[2],
        "nu_trans": 2 / 3 * np.average(random[:, 0] * random[:, 1], 0, mass),
        "toomre_q": sigma[0] / (3.36 * mass.sum() / 320),
        "optical_depth": np.pi * np.sum(radius**2) / 320,
        "filling_factor": np.pi * np.maximum(radius**2 - z**2, 0).sum() / 320,
        "max_overlap": np.max((radius + radius[:, None] - distance) / np.minimum(radius, radius[:, None])),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("cutoff", [None, 30.0])
def test_nu_grav_is_the_sum_over_pairs_within_the_cutoff(comm, cutoff):
    settings, start = tiled_wakes(1, settings={"output.nu_grav_cutoff": cutoff})
    simulation = rs.Simulation(settings, particles=start[::3])
    simulation.run(40)
    ring = everyone(simulation)

    def stress(dx, dy, dz):
        across2 = dx**2 + dy**2
        return dx * dy * (across2 < (cutoff or 76) ** 2) / (across2 + dz**2 + 0.01) ** 1.5

    total = sum(comm.allgather(pair_sum(ring, image_shifts(settings, simulation.time)[comm.rank :: comm.size], stress)))
    expected = -2 / (3 * settings.omega) * settings.physics.G * total / ring.mass.sum()
    assert simulation.measure()["nu_grav"] == pytest.approx(expected, rel=0.03)


@pytest.mark.mpi
@pytest.mark.parametrize(("count", "tolerance"), [(300, 1e-13), (3000, 1e-4)])
def test_energy_is_kinetic_plus_potential(count, tolerance):
    particles = cloud(count, [3, 2, 1], speed=2.0)
    potential = pair_sum(
        particles, [0], lambda *d: np.nan_to_num(-1 / np.sqrt(np.where(sum(np.square(d)), sum(np.square(d)), np.nan)))
    )
    expected = potential + np.sum(particles.mass[:, None] * particles.velocity**2) / 2
    row = rs.Simulation(scenario(SPACE, NO_COLLISIONS), particles=particles).measure()
    assert row["energy"] == pytest.approx(expected, rel=tolerance)


@pytest.mark.mpi
def test_energy_and_what_contacts_dissipate_add_up_to_a_constant():
    simulation = rs.Simulation(
        scenario(PERIODIC, collisions_restitution=0.6), particles=cloud(500, [10] * 3, radius=0.5, speed=2)
    )
    before = simulation.measure()
    simulation.run(60)
    after = simulation.measure()
    assert after["dissipated"] > 0.3 * before["energy"]
    assert after["energy"] + after["dissipated"] == pytest.approx(before["energy"], rel=1e-12)


@pytest.mark.mpi
def test_one_impact_gives_the_rate_and_the_collisional_viscosity_by_hand():
    pair = rs.Particles(
        position=[[-0.3, -0.4, 0], [0.3, 0.4, 0]], velocity=[[0, 1, 0], [0, -1, 0]], mass=2.0, radius=0.51
    )
    simulation = rs.Simulation(
        scenario(SHEET, PLAIN, physics_G=0.0, time_dt=1e-9, collisions_restitution=0.5), particles=pair
    )
    simulation.run(4)
    row, impulse_y = simulation.measure(), 1.5 * 1.6 * 0.8
    assert row["collision_rate"] == pytest.approx(1 / 4e-9)
    assert row["nu_coll"] == pytest.approx(2 / (3 * 4.0 * 4e-9) * 0.6 * impulse_y)


def test_a_ring_without_gravity_settles_where_rebounds_does_and_heating_balances_dissipation():
    row = reference_rows()["const-tau0.5"]
    means = orbit_means(scenario_of(row), settle=5, orbits=6)
    assert max(miss for *_, miss in compare(row, means).values()) <= 1
    assert means["heating"].mean() == pytest.approx(means["nu_trans"].mean() + means["nu_coll"].mean(), rel=0.05)
