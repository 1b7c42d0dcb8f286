import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation.structures import gap_densities
from tests.support import alone, bits, everyone

SMALL = {"box.size": [160.0, 400.0], "moonlet.radius": 10.0, "particles.radius": 0.7, "particles.optical_depth": 0.15}
SMALL |= {"particles.velocity_dispersion": 5e-5, "particles.scale_height": 0.7, "time.steps_per_orbit": 300}


def test_a_moonlet_opens_two_gaps_downstream_while_fresh_ring_flows_in():
    settings = rs.Scenario.load("propeller", SMALL)
    simulation = rs.Simulation(settings)
    simulation.run(orbits=2.5)
    states = []  # A gap holds so few particles that one look scatters by a tenth.
    simulation.run(orbits=1, callback=lambda s: states.append(s.gather()), every=50)
    hill_radius = (settings.physics.G * (end := states[-1]).mass[0] / (3 * settings.omega**2)) ** (1 / 3)
    looks = [gap_densities(state, hill_radius, settings.box.size, 0.15 / (np.pi * 0.49)) for state in states]
    found = {name: np.mean([look[name] for look in looks]) for name in looks[0]}
    assert max(found["outer_gap"], found["inner_gap"]) < 0.6
    assert min(found["outer_inflow"], found["inner_inflow"]) > 0.7
    assert not end.position[0].any()


@pytest.mark.mpi
def test_a_free_moonlet_moves_and_inflow_gives_the_same_bits_on_any_ranks():
    settings = rs.Scenario.load("propeller", SMALL | {"moonlet.fixed": False})
    together, single = rs.Simulation(settings), alone(settings)
    assert together.measure()["max_overlap"] == 0
    for simulation in (together, single):
        simulation.run(30)
    end = everyone(together)
    assert bits(end) == bits(single.gather())
    assert end.position[0].any() and end.radius[0] == 10
    distance = np.linalg.norm(end.position - end.position[0], axis=1)
    least, most = (np.pi * 0.49 * np.count_nonzero(distance > reach) / 64000 for reach in (16.0, 14.0))
    assert least < together.measure()["optical_depth"] < most
