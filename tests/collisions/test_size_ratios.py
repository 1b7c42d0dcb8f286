"""Lasting contacts pass a boulder's weight on through a small grain."""

import warnings

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import SPACE, alone, bits, everyone, scenario

ROUGH = {"collisions.lasting": True, "collisions.restitution": 0.5, "collisions.tangential_restitution": 0.0}
SETTINGS = SPACE | ROUGH | {"collisions.friction": 1.0, "gravity.method": "direct", "time.dt": 0.022}
"""The step is a hundredth of the boulders' free-fall time."""


def boulders(ratio, in_a_row=0):
    """Two unit boulders rest on three grains side by side, or on so many in a row."""
    grain, angles = 1 / ratio, 2 * np.pi * np.arange(3) / 3
    height, grains = (
        np.sqrt((1 + grain) ** 2 - (1.3 * grain) ** 2),
        1.3 * np.c_[np.cos(angles), np.sin(angles), 0 * angles],
    )
    if in_a_row:
        height, grains = 1 + in_a_row * grain, np.outer(2 * np.arange(in_a_row) + 1 - in_a_row, [0, 0, 1])
    radius = np.array([1, 1, *[grain] * len(grains)])
    return rs.Particles(position=[[0, 0, -height], [0, 0, height], *grain * grains], mass=radius**3, radius=radius)


def course(particles, steps):
    """The boulders' moves apart in grain radii, the energy's rises over its size, and the warnings' codes."""
    simulation, moves, energies = rs.Simulation(scenario(SETTINGS), particles=particles), [], []
    start, distance = simulation.measure()["energy"], np.ptp(particles.position[:, 2])

    def note(simulation):
        moves.append(np.linalg.norm(np.subtract(*simulation.gather().position[:2])) - distance)
        energies.append(simulation.measure()["energy"])

    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation.run(steps, callback=note, every=10)
    return (
        np.array(moves) / particles.radius[-1],
        (np.array(energies) - start) / -start,
        {w.message.code for w in caught},
    )


@pytest.mark.parametrize(("ratio", "in_a_row"), [(3, 0), (4, 0), (10, 0), (20, 0), (50, 0), (20, 1), (20, 2), (20, 3)])
def test_boulders_rest_on_grains_of_a_twentieth_their_size_or_so(ratio, in_a_row):
    moves, rises, warned = course(boulders(ratio, in_a_row), 400)
    assert np.abs(moves).max() < 0.005 and rises.max() < 1e-4 and not warned


@pytest.mark.parametrize(("ratio", "in_a_row"), [(200, 0), (100, 1), (100, 2)])
def test_smaller_grains_are_crushed_with_a_warning_and_no_gain_in_energy(ratio, in_a_row):
    _, rises, warned = course(boulders(ratio, in_a_row), 400)
    assert rises.max() < 1e-4 and "crushed" in warned


@pytest.mark.mpi
def test_that_has_the_same_bits_on_any_ranks_and_threads():
    settings, start = scenario(SETTINGS, box_root_boxes=[2, 2, 2]), boulders(20)
    together, single = rs.Simulation(settings, particles=start, threads=2), alone(settings, particles=start)
    together.run(5)
    single.run(5)
    end = everyone(together)
    assert bits(end) == bits(single.gather())
    assert np.abs(end.position - start.position).max() < 1e-4
