import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.peer import Rebound
from tests.support import NO_COLLISIONS, SHEET, SPACE, cloud, everyone, scenario

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("omega_z", [0.0, 0.7, 3.6 * 0.7])
def test_sei_follows_the_analytic_epicycle_to_rounding(omega_z):
    omega, start = 0.7, cloud(20, [3, 3, 1], speed=0.5, shear=-1.05)
    settings = scenario(
        NO_COLLISIONS, box_boundary="none", physics_G=0.0, physics_omega=omega, physics_omega_z=omega_z, time_dt=0.37
    )
    simulation = rs.Simulation(settings, particles=start)
    simulation.run(300)

    (x, y, z), (vx, vy, vz), t = start.position.T, start.velocity.T, simulation.time
    c, s, centre = np.cos(omega * t), np.sin(omega * t), 4 * x + 2 * vy / omega
    expected = [
        centre + (x - centre) * c + vx / omega * s,
        y - 1.5 * omega * centre * t - 2 * (x - centre) * s + 2 * vx / omega * (c - 1),
        z * np.cos(omega_z * t) + vz * t * np.sinc(omega_z * t / np.pi),
    ]
    assert np.abs(everyone(simulation).position.T - expected).max() < 1e-13 * np.abs(expected).max()


@pytest.mark.parametrize("method", ["direct", "tree"])
def test_gravitating_particles_that_cross_the_sheared_edge_follow_rebounds_paths(method):
    start = cloud(6, [20, 20, 1], seed=3, speed=0.3, shear=-1.5, mass=0.5)
    start.velocity[:, 0] = [9, -9, 8, -8, 10, -10]
    exact = {"gravity.opening_angle": 0.0, "gravity.precision": "double", "gravity.softening": 0.5}
    settings = scenario(SHEET, NO_COLLISIONS, exact, box_size=[20.0, 20.0], gravity_method=method, time_dt=0.0113)
    simulation = rs.Simulation(settings, particles=start)
    peer = Rebound(settings.replace({"gravity.method": "direct"}), start)
    peer.wrap_before_gravity()
    crossings, before = 0, start.position[:, 0]
    for _ in range(40):
        simulation.run(10)
        peer.run(10)
        ours = everyone(simulation)
        crossings, before = crossings + np.sum(np.abs(ours.position[:, 0] - before) > 10), ours.position[:, 0]
        assert np.abs(ours.position - peer.state()[0]).max() < 1e-9
        assert np.abs(ours.velocity - peer.state()[1]).max() < 1e-9
    assert crossings >= 6


def test_leapfrog_closes_a_circular_orbit_to_second_order():
    def miss(steps):
        pair = rs.Particles(position=[[0, 0, 0], [1, 0, 0]], velocity=[[0, 0, 0], [0, 1, 0]], mass=[1, 0])
        settings = scenario(SPACE, NO_COLLISIONS, time_dt=2 * np.pi / steps, gravity_method="direct")
        simulation = rs.Simulation(settings, particles=pair)
        simulation.run(steps)
        return np.linalg.norm(everyone(simulation).position[1] - [1, 0, 0])

    assert miss(100) / miss(200) == pytest.approx(4, rel=0.02)
