import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import direct_sum
from benchmarks.reference.kepler import after_pericentre
from benchmarks.reference.peer import Rebound
from benchmarks.validation.orbits import ORDERS, SYMPLECTIC, energy_errors, measured_order, precession_ratio, two_body
from tests.support import NO_COLLISIONS, SPACE, accelerations, alone, bits, cloud, everyone, scenario

DIRECT = SPACE | NO_COLLISIONS | {"gravity.method": "direct"}
VARIABLE = {"time.integrator": "leapfrog_kdk", "time.tolerance": 1e-4}
METHODS = [{"time.integrator": name} for name in ORDERS] + [VARIABLE]
NAMES = [*ORDERS, "variable"]


def planets(count):
    """Six planets about a star, and test particles to make up the count."""
    random = np.random.default_rng(1)
    radius, angle = random.uniform(1, 4, count), random.uniform(0, 2 * np.pi, count)
    radius[:7] = 1.3 ** np.arange(7)
    position = np.stack([np.cos(angle), np.sin(angle), random.normal(0, 0.03, count)], axis=1) * radius[:, None]
    velocity = np.cross([0, 0, 1], position) / radius[:, None] ** 1.5 + [0.01, 0.02, 0.0]
    position[0] = velocity[0] = 0.0
    mass = np.where(np.arange(count), 1e-3, 1.0)
    return rs.Particles(position=position, velocity=velocity, mass=mass, test=np.arange(count) > 6)


@pytest.mark.parametrize("name", ORDERS)
def test_an_integrator_converges_at_its_order_on_a_kepler_orbit(name):
    assert measured_order(name) == pytest.approx(ORDERS[name], abs=0.1)


@pytest.mark.parametrize("name", ORDERS)
def test_energy_stays_bounded_if_and_only_if_the_integrator_is_symplectic(name):
    simulation = two_body(name, 400)
    start, early = simulation.measure()["energy"], energy_errors(simulation, 40, 10).max()
    simulation.run(orbits=300)
    late = max(abs(simulation.run(10) or simulation.measure()["energy"] / start - 1) for _ in range(40))
    assert (late < 1.3 * early) == (name in SYMPLECTIC)


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS, ids=NAMES)
@pytest.mark.parametrize("count", [8, 9, 600], ids=["half a vector", "compiled whole", "spread over ranks"])
def test_the_bits_depend_neither_on_ranks_nor_on_restarts_nor_on_stretches(shared_path, method, count):
    settings = scenario(DIRECT, method)
    first, single = (
        rs.Simulation(settings, particles=planets(count)),
        alone(settings, particles=planets(count), threads=2),
    )
    first.run(7)
    first.save(shared_path / "half.h5")
    second = rs.Simulation.resume(shared_path / "half.h5")
    second.run(5, callback=lambda simulation: simulation.measure())
    single.run(12)
    assert second.time == single.time
    assert bits(everyone(second)) == bits(single.gather())
    assert second.measure() == single.measure()


@pytest.mark.parametrize("name", ORDERS)
def test_many_particles_follow_the_paths_that_few_do(name):
    many, settings = planets(600), scenario(DIRECT, time_integrator=name)
    runs = [rs.Simulation(settings, particles=particles) for particles in (many, many[:20], many[:8])]
    for run in runs:
        run.run(50)
    for few in (run.gather().position for run in runs[1:]):  # Eight fit in half a vector.
        assert runs[0].gather().position[: len(few)] == pytest.approx(few, abs=1e-12)


def test_wisdom_holman_follows_whfast_in_the_same_coordinates():
    ours = rs.Simulation(rs.Scenario.load("outer-solar-system"))
    theirs = Rebound(ours.scenario, ours.gather())
    theirs.sim.integrator.coordinates = "democraticheliocentric"
    assert energy_errors(ours, 100, 97).max() < 3e-7
    theirs.run(9700)
    assert ours.gather().position == pytest.approx(theirs.state()[0], abs=1e-8)


@pytest.mark.parametrize("e", [0.0, 0.3, 0.99, 1 - 1e-6, 1.0, 1 + 1e-6, 1.5, 100.0])
@pytest.mark.parametrize(("dt", "steps"), [(0.01, 700), (1.0, 7), (7.0, 1), (3000.0, 2)])
def test_the_kepler_solver_is_exact_on_every_conic_at_every_step(e, dt, steps):
    position, velocity = after_pericentre(2.0, 0.5, e, -3.0)
    comet = rs.Particles(position=[[0, 0, 0], position], velocity=[[0, 0, 0], velocity], mass=[2.0, 0.0])
    simulation = rs.Simulation(scenario(DIRECT, time_integrator="wh", time_dt=dt), particles=comet)
    simulation.run(steps)
    position, velocity = after_pericentre(2.0, 0.5, e, dt * steps - 3.0)
    end = simulation.gather()
    assert np.linalg.norm(end.position[1] - position) < 1e-9 * np.linalg.norm(position)
    assert np.linalg.norm(end.velocity[1] - velocity) < 1e-9 * np.linalg.norm(velocity)


def test_a_variable_step_keeps_energy_bounded_where_a_fixed_one_of_as_many_steps_cannot():
    eccentric = [{"mass": 0.001, "a": 1.0, "e": 0.97, "true_anomaly": 180.0}]
    variable = two_body("leapfrog_kdk", 100, time_tolerance=2e-5, bodies=eccentric)
    start = variable.measure()["energy"]
    variable.run(orbits=1)
    steps = variable.steps
    assert 2 * np.pi <= variable.time < 2 * np.pi + 0.07
    early = energy_errors(variable, 100, steps // 100 + 1).max()
    variable.run(orbits=300)
    late = max(abs(variable.run(steps // 100 + 1) or variable.measure()["energy"] / start - 1) for _ in range(100))
    assert late < 1.1 * early
    assert energy_errors(two_body("leapfrog_kdk", steps, bodies=eccentric), 100, steps // 20).max() > 100 * early


def test_a_variable_step_retraces_its_path_when_the_velocities_are_reversed():
    simulation = two_body("leapfrog_kdk", 50, time_tolerance=1e-3)
    start = simulation.gather()
    simulation.run(500)
    simulation.particles.velocity *= -1
    simulation.run(500)
    assert simulation.gather().position == pytest.approx(start.position, abs=1e-6)


@pytest.mark.parametrize("name", ["wh", "rk4"])
def test_an_oblate_planet_turns_the_apse_at_the_rate_of_the_closed_form(name):
    assert precession_ratio(name, orbits=150) == pytest.approx(1, abs=0.01)


@pytest.mark.mpi
def test_an_oblate_planet_conserves_energy_and_momentum_with_a_massive_ring():
    ring = planets(700)
    ring.mass[7:], ring.test[:] = 1e-6, False
    settings = scenario(DIRECT, central_j2=0.05, central_radius=0.5, gravity_softening=0.2)
    simulation = rs.Simulation(settings, particles=ring)
    before = simulation.measure()
    simulation.run(40)
    after = simulation.measure()
    assert after["energy"] == pytest.approx(before["energy"], rel=1e-6)
    for column in ("momentum_x", "momentum_y", "momentum_z", "angular_momentum_z"):
        assert after[column] == pytest.approx(before[column], abs=1e-15)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "tree"])
def test_a_test_particle_feels_gravity_but_exerts_none_whatever_its_mass(method):
    particles = cloud(900, [5, 5, 5])
    particles.test = np.arange(900) % 3 > 0
    settings = scenario(DIRECT, gravity_method=method, gravity_opening_angle=0.0, gravity_precision="double")
    found = accelerations(rs.Simulation(settings, particles=particles))
    particles.mass[particles.test] = 0.0
    assert found == pytest.approx(direct_sum(settings, particles), rel=1e-10)


@pytest.mark.parametrize("name", ["leapfrog_kdk", "hermite"])
def test_a_body_that_has_left_the_box_pulls_no_more(name):
    pair = rs.Particles(position=[[1.95, 0, 0], [1, 0, 0]], velocity=[[1, 0, 0], [0, 0, 0]], mass=[1, 0])
    settings = scenario(DIRECT, box_boundary="open", box_size=[4.0] * 3, time_integrator=name, time_dt=0.1)
    simulation = rs.Simulation(settings, particles=pair)
    simulation.step()
    left_alone = simulation.gather().velocity
    simulation.run(3)
    assert simulation.gather().velocity.tolist() == left_alone.tolist()


def test_a_few_bodies_that_touch_or_leave_are_dealt_with_in_the_very_step():
    def run(stretch):
        start = cloud(30, [6, 6, 6], radius=0.4, speed=2.0, mass=0.1)
        settings = scenario(SPACE, box_boundary="open", box_size=[12.0] * 3, collisions_restitution=0.5)
        simulation = rs.Simulation(settings.replace({"collisions.detection": "trajectory"}), particles=start)
        for _ in range(300 // stretch):
            simulation.run(stretch)
        return simulation.performance(), bits(simulation.gather())

    (counts, at_once), (_, one_by_one) = run(300), run(1)
    assert counts["collisions"] > 3
    assert counts["escaped"] > 3
    assert at_once == one_by_one
