import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import PLAIN, SHEET, SPACE, cloud, everyone, scenario

pytestmark = pytest.mark.mpi

ROUGH = {
    "hard": PLAIN | {"collisions.tangential_restitution": 0.3},
    "paths": PLAIN
    | {
        "collisions.tangential_restitution": -0.5,
        "collisions.friction": 0.4,
        "collisions.detection": "trajectory",
    },
    # Soft enough for few substeps, in each of which the ranks must talk.
    "soft": {"collisions.model": "soft", "collisions.friction": 0.5, "collisions.overlap": 0.1},
}


def angular_momentum(particles):
    spin = 0 if particles.spin is None else (0.4 * particles.mass * particles.radius**2) @ particles.spin
    return particles.mass @ np.cross(particles.position, particles.velocity) + spin


def oblique(box=SPACE, spin=0.0, velocity=(-1.0, 2.0, 0.0), **settings):
    """Radii 1 and 2, masses 1 and 3, touching along x; the second comes at the first."""
    pair = rs.Particles(
        position=[[0, 0, 0], [3 - 1e-12, 0, 0]],
        velocity=[[0, 0, 0], velocity],
        radius=[1, 2],
        mass=[1, 3],
        spin=[[0, 0, spin]] * 2,
    )
    settings = scenario(box, physics_G=0.0, time_dt=1e-13, collisions_restitution=0.5, **settings)
    simulation = rs.Simulation(settings, particles=pair)
    simulation.step()
    return everyone(simulation)


@pytest.mark.parametrize(("coulomb", "tangential"), [(None, 2 / 7 * 0.75 * 0.7 * 0.5), (0.05, 0.05 * 1.125)])
def test_an_oblique_hard_impact_follows_the_closed_form(coulomb, tangential):
    # The surfaces slide at 2 − 0.5 · 3, and the normal impulse is μ(1 + ε)v = 1.125.
    after = oblique(spin=0.5, collisions_tangential_restitution=0.3, collisions_friction=coulomb)
    assert after.velocity[0] == pytest.approx([-1.125, tangential, 0], abs=1e-10)
    assert after.spin[:, 2] == pytest.approx([0.5 + tangential / 0.4, 0.5 + 2 * tangential / (0.4 * 3 * 4)])


def test_spheres_that_turn_with_the_frame_do_not_slide():
    after = oblique(SHEET, spin=1.0, velocity=(-1.0, 0.0, 0.0), collisions_tangential_restitution=0.0)
    assert np.abs(after.velocity[:, 1]).max() < 1e-10


def test_a_free_spin_keeps_its_direction_in_space():
    top = rs.Particles(position=[[0, 0, 0]], radius=1, mass=1, spin=[[2, 0, 1]])
    simulation = rs.Simulation(scenario(SHEET, time_dt=np.pi / 20), particles=top)
    simulation.run(10)
    row = simulation.measure()
    assert [row[f"spin_{axis}"] for axis in "xyz"] == pytest.approx([0, -2, 1], abs=1e-14)
    assert row["rotational_energy"] == pytest.approx(0.2 * 5)


@pytest.mark.parametrize("contacts", ROUGH)
@pytest.mark.filterwarnings("ignore:particles overlapped")
def test_friction_conserves_angular_momentum_and_accounts_for_the_energy(contacts):
    start = cloud(300, [9, 9, 9], radius=0.5, speed=0.5)
    start.velocity -= 0.3 * start.position
    settings = scenario(SPACE, ROUGH[contacts], physics_G=0.0, time_dt=0.05, collisions_restitution=0.6)
    simulation = rs.Simulation(settings, particles=start)
    before, first = everyone(simulation), simulation.measure()
    simulation.run(60)
    after, last = everyone(simulation), simulation.measure()
    assert last["rotational_energy"] > 0.01 * first["energy"]
    assert angular_momentum(after) == pytest.approx(angular_momentum(before), abs=1e-10)
    assert last["energy"] + last["dissipated"] == pytest.approx(
        first["energy"], rel=0.01 if contacts == "soft" else 1e-12
    )
