"""Lists that are kept for several steps miss no pair, and change no bit."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from tests.neighbours.test_search import pairs_found
from tests.support import PERIODIC, PLAIN, bits, everyone, scenario

pytestmark = pytest.mark.mpi

PATCH = {"box.size": [44.0, 44.0], "box.root_boxes": [4, 4], "gravity.method": "none"} | PLAIN
GAS = {"particles": {"generator": "gas", "packing_fraction": 0.3, "radius": 0.3, "mass": 1.0}, "time.dt": 0.02}
DISC = {"particles.count": 700, "particles.radius": 0.02, "gravity.method": "none", "time.steps_per_orbit": 4000}
RUNS = {
    "shear": lambda: rs.Scenario.load("a-ring", PATCH),
    "sweep": lambda: rs.Scenario.load("a-ring", PATCH | {"collisions.search": "sweep"}),
    "breathing": lambda: rs.Scenario.load("a-ring", PATCH | {"box.nonlinearity": 0.5}),
    "gas": lambda: scenario(PERIODIC, GAS, PLAIN, collisions_restitution=1.0),
    "whole ring": lambda: rs.Scenario.load("moon-formation", DISC | PLAIN),
}


@pytest.mark.parametrize("name", RUNS)
def test_kept_lists_find_what_a_direct_search_does_also_after_a_hard_blow(comm, name):
    simulation = rs.Simulation(RUNS[name]())
    contacts, store, dt = simulation._stepper.parts.contacts, simulation._space.store, simulation.scenario.dt
    kept, direct = contacts.neighbours, NeighbourList("direct", simulation._space)
    before = kept.listings
    for step in range(24):
        if step == 10:  # Behind the script's back, which would otherwise start a new cycle.
            struck = np.flatnonzero(store.view().id % 50 == 1)
            store.bodies.velocity[1, struck] += 3 * store.bodies.radius[struck] / dt
        simulation.step()
        found = []
        for contacts.neighbours in (direct, kept):
            direct._skin._build = -1
            found.append(pairs_found(simulation, comm, simulation.time, 0.0))
        assert found[0] == found[1]
    assert len(found[0]) > 5 and 24 // simulation._stepper.cycle.plan.steps < kept.listings - before < 16


@pytest.mark.parametrize(
    "model", [{"collisions.lasting": True}, {"collisions.model": "soft", "collisions.impact_speed": 1e-3}]
)
def test_the_skins_thickness_changes_no_bit(model):
    ends = []
    for spare in (0.0, 3.0):
        simulation = rs.Simulation(rs.Scenario.load("a-ring", PATCH | model))
        simulation._stepper.parts.contacts.neighbours._skin._spare = spare
        simulation.run(60)
        ends.append(bits(everyone(simulation)))
    assert ends[0] == ends[1] and simulation.performance()["collisions"] > 100


def test_between_rebuilds_a_step_of_a_ring_takes_one_collective(comm):
    """It asks whether any sphere is fast, or has left its skin. The rounds of sweeps were agreed on in step 9."""
    simulation = rs.Simulation(rs.Scenario.load("a-ring", {"box.size": [60.0, 60.0], "box.root_boxes": [4, 4]}))
    simulation.run(9)
    traffic = simulation._comm.traffic
    before = traffic.collectives
    simulation._stepper._is_slow = False
    simulation._stepper._advance(12, np.inf)
    assert simulation.steps == 12 and traffic.collectives - before == 3 * (comm.size > 1)
