import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import PERIODIC, SPACE, alone, bits, cloud, everyone, scenario

pytestmark = pytest.mark.mpi
MERGE = {"collisions.model": "merge"}


@pytest.mark.parametrize("detection", ["overlap", "trajectory"])
def test_mergers_conserve_mass_volume_and_momentum_across_ranks_and_edges(detection):
    start, settings = cloud(1500, [10, 10, 10], radius=0.3, speed=1.0), scenario(PERIODIC, MERGE, time_dt=0.05)
    settings = settings.replace({"collisions.detection": detection})
    simulation, single = rs.Simulation(settings, particles=start), alone(settings, particles=start, threads=2)
    before = simulation.measure()
    simulation.run(10)
    single.run(10)
    end, after = everyone(simulation), simulation.measure()
    assert 10 < len(end) == after["particles"] == 1500 - simulation.performance()["collisions"] < 1000
    assert [end.mass.sum(), np.sum(end.radius**3)] == pytest.approx([start.mass.sum(), np.sum(start.radius**3)])
    assert end.mass @ end.velocity == pytest.approx(start.mass @ start.velocity, abs=1e-11)
    assert after["energy"] + after["dissipated"] == pytest.approx(before["energy"], rel=1e-12)
    assert bits(end) == bits(single.gather())


def test_the_heavier_lives_on_at_the_centre_of_mass_with_the_pairs_angular_momentum_as_its_spin():
    position, velocity = [[-1, 0.25, 0], [1, -0.25, 0]], [[1, 0, 0], [-1, 0, 0]]
    pair = rs.Particles(position=position, velocity=velocity, mass=[1, 3], radius=0.5, spin=0.0)
    simulation = rs.Simulation(scenario(SPACE, MERGE, physics_G=0.0), particles=pair)
    simulation.run(100)
    one = everyone(simulation)
    assert one.id.tolist() == [1]
    assert one.position[0] == pytest.approx([0.0, -0.125, 0.0], abs=1e-14)
    assert 0.4 * 4 * one.radius[0] ** 2 * one.spin[0, 2] == pytest.approx(-0.75 * 0.5 * 2)


@pytest.mark.parametrize("integrator", ["leapfrog_kdk", "hermite"])
def test_an_integrator_with_a_memory_conserves_momentum_through_mergers(integrator):
    start = cloud(40, [3, 3, 3], radius=0.2, speed=0.1)
    simulation = rs.Simulation(
        scenario(SPACE, MERGE, time_integrator=integrator, gravity_method="direct"), particles=start
    )
    simulation.run(60)
    end = everyone(simulation)
    assert len(end) < 30
    assert end.mass @ end.velocity == pytest.approx(start.mass @ start.velocity, abs=1e-11)


@pytest.mark.parametrize("model", ["hard", "soft", "merge"])
@pytest.mark.filterwarnings("ignore:particles overlapped")
def test_collisionless_particles_pass_through_while_the_others_collide(model):
    start = cloud(400, [10, 10, 10], radius=0.4, speed=1.0)
    start.collisionless = np.arange(400) % 2 == 0
    settings = scenario(PERIODIC, collisions_model=model, collisions_overlap=0.2, collisions_restitution=0.5)
    simulation = rs.Simulation(settings, particles=start)
    simulation.run(20)
    end = everyone(simulation)
    assert simulation.performance()["collisions"] > 5
    assert np.array_equal(end.velocity[end.collisionless], start.velocity[::2])
