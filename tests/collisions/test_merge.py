import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import PERIODIC, SHEET, SPACE, alone, bits, cloud, everyone, scenario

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


@pytest.mark.parametrize("share", [0.5, 1e-3])
@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"time.dt": 0.14}, 0.005),
        ({"time.dt": 0.14, "collisions.detection": "overlap"}, 0.005),
        ({"time.dt": 0.14, "gravity.softening": 0.5}, 0.005),
        ({"time.dt": 0.14, "time.integrator": "leapfrog_kdk"}, 0.005),
        ({"time.dt": 0.14, "time.integrator": "hermite"}, 0.005),
        ({"time.dt": 0.14, "time.integrator": "wh"}, 0.005),
        ({"time.dt": 0.5}, 0.03),
    ],
)
def test_a_mergers_speed_is_that_at_contact_wherever_in_a_step_it_falls(settings, tolerance, share):
    settings = scenario(SPACE, MERGE, {"collisions.detection": "trajectory", "gravity.method": "direct"}, settings)
    softening = settings.gravity.softening
    for distance in np.linspace(10, 10 + settings.dt / 2, 7):
        velocity = [[0, 0, 0], [-np.sqrt(2 / np.hypot(distance, softening)), 0, 0]]
        pair = rs.Particles(
            position=[[0, 0, 0], [distance, 0, 0]], velocity=velocity, mass=[1 - share, share], radius=0.5
        )
        simulation = rs.Simulation(settings, particles=pair)
        simulation.run(round(20 / settings.dt))
        assert simulation.events()["speed"] == pytest.approx([np.sqrt(2 / np.hypot(1, softening))], rel=tolerance)


@pytest.mark.parametrize("model", [MERGE, {"collisions.tidal_mergers": True, "collisions.restitution": 0.1}])
def test_a_run_stops_when_a_sphere_outgrows_its_box_and_its_state_still_opens(model, shared_path):
    pair = rs.Particles(position=[[0, -1.01, 0], [0, 1.01, 0]], mass=500.0, radius=1.0)
    simulation = rs.Simulation(scenario(SHEET, model, box_nonlinearity=0.78, time_dt=0.001), particles=pair)
    with pytest.raises(rs.RingsimError, match="a sphere has outgrown the box"):
        simulation.run(200)
    simulation.save(shared_path / "outgrown.h5")
    assert everyone(rs.Simulation.resume(shared_path / "outgrown.h5")).radius == pytest.approx([2 ** (1 / 3)])
