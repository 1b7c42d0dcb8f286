"""A central body with C₂₂ or a mass anomaly, which spins."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SPACE, alone, bits, everyone, scenario

RADIUS, SPIN = 0.5, 1.3
BODY = {"central.mass": 1.0, "central.radius": RADIUS, "central.spin": SPIN}
FIGURES = {"elongated": {"central.c22": 0.05, "central.j2": 0.1}, "lumpy": {"central.anomaly": 0.1}}


def potential(central, position, time):
    x, y, z = position.T
    r, longitude = np.linalg.norm(position, axis=1), np.arctan2(y, x) - SPIN * time
    latitude, share = np.arcsin(z / r), central.anomaly
    harmonics = 3 * central.c22 * np.cos(latitude) ** 2 * np.cos(2 * longitude)
    harmonics -= central.j2 * (1.5 * np.sin(latitude) ** 2 - 0.5)
    axis = RADIUS * np.array([math.cos(SPIN * time), math.sin(SPIN * time), 0])
    lump, rest = (np.linalg.norm(position - place * axis, axis=1) for place in (1 - share, -share))
    return -share / lump - (1 - share) / rest - harmonics * RADIUS**2 / r**3


def jacobi(simulation):
    both = simulation.gather()
    position, velocity = both.position[1:] - both.position[0], both.velocity[1:] - both.velocity[0]
    energy = 0.5 * np.square(velocity).sum(axis=1) + potential(simulation.scenario.central, position, simulation.time)
    return energy - SPIN * np.cross(position, velocity)[:, 2]


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize(("integrator", "order"), [("wh", 2), ("leapfrog", 2), ("leapfrog_kdk", 2), ("rk4", 4)])
def test_a_test_particle_keeps_its_jacobi_constant_to_the_integrators_order(figure, integrator, order):
    orbits = [{"a": a, "e": 0.1, "inclination": 20.0} for a in (1.7, 2.2)]
    errors = []
    for dt in (0.04, 0.02):
        settings = scenario(SPACE, BODY, FIGURES[figure], {"bodies": orbits}, time_dt=dt, time_integrator=integrator)
        simulation, values = rs.Simulation(settings), []
        simulation.run(round(20 / dt), callback=lambda s, to=values: to.append(jacobi(s)), every=round(0.4 / dt))
        errors.append(np.ptp(values, axis=0))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


@pytest.mark.mpi
@pytest.mark.parametrize("count", [10, 700])
def test_a_heavy_ring_keeps_its_jacobi_constant_and_its_bits(count, shared_path):
    ring = {"generator": "disc", "count": count, "inner_radius": 1.5, "outer_radius": 2.5, "radius": 1e-3, "mass": 1e-5}
    both = FIGURES["elongated"] | FIGURES["lumpy"] | {"particles": ring, "gravity.softening": 0.05}
    settings = scenario(SPACE, BODY, NO_COLLISIONS, both, gravity_method="direct")
    whole, first = alone(settings), rs.Simulation(settings)
    before = whole.measure()
    whole.run(100)
    first.run(37)
    first.save(shared_path / "part.h5")
    second = rs.Simulation.resume(shared_path / "part.h5")
    second.run(63)
    assert bits(everyone(second)) == bits(whole.gather())
    change = {name: value - before[name] for name, value in whole.measure().items()}
    assert change["energy"] == pytest.approx(SPIN * change["angular_momentum_z"], rel=1e-3)
