"""Evolved rings to measure on."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

import ringsim_mpi as rs

DATA = Path(__file__).parent / "data"
WAKES = DATA / "a_ring_wakes.toml"
AS_REBOUND = {
    "collisions.lasting": False,
    "collisions.detection": "overlap",
    "gravity.every": 1,
    "gravity.far_field": False,
    "time.adaptive": False,
}
"""These keys give REBOUND's own methods."""


def wakes_state():
    table = np.loadtxt(DATA / "a_ring_wakes.csv", delimiter=",", skiprows=1)
    return rs.Particles(mass=table[:, 0], radius=table[:, 1], position=table[:, 2:5], velocity=table[:, 5:8])


def tiled(scenario, particles, across, along):
    """Copies of a state whose images are aligned, side by side in a larger box."""
    width, length = scenario.box.size
    shifts = np.array(
        [
            [(i - (across - 1) / 2) * width, (j - (along - 1) / 2) * length, 0]
            for i in range(across)
            for j in range(along)
        ]
    )
    boosts = -1.5 * scenario.omega * shifts[:, :1] * [0, 1, 0]
    copies = rs.Particles(
        position=(particles.position + shifts[:, None]).reshape(-1, 3),
        velocity=(particles.velocity + boosts[:, None]).reshape(-1, 3),
        mass=np.tile(particles.mass, len(shifts)),
        radius=np.tile(particles.radius, len(shifts)),
    )
    return scenario.replace({"box.size": [across * width, along * length], "box.root_boxes": None}), copies


def tiled_wakes(across, along=None, settings=None):
    """The A ring with wakes, 7,575 particles a tile."""
    return tiled(rs.Scenario.load(WAKES, settings), wakes_state(), across, along or across)


def eased_wakes(settings):
    """One tile without its overlaps, for a model that refuses them."""
    scenario = rs.Scenario.load(WAKES, settings | {"collisions.initial_overlaps": "separate"})
    return scenario, rs.Simulation(scenario, particles=wakes_state(), comm=MPI.COMM_SELF, threads=1).gather()


def evolved(settings, orbits=2.0):
    """`a-ring` with REBOUND's physics and other settings, run until its images align after about `orbits`."""
    plain = AS_REBOUND | {"box.root_boxes": None}
    return _run_until_aligned(rs.Scenario.load("a-ring", plain | settings), orbits)


def as_shipped(side=304.0):
    """`a-ring` after two orbits, with nothing changed but the side of its box."""
    return _run_until_aligned(rs.Scenario.load("a-ring", {"box.size": [side, side]}), 2.0)


def _run_until_aligned(scenario, orbits):
    width, length = scenario.box.size
    alignment = length / (1.5 * scenario.omega * width)
    end = max(1, round(orbits * scenario.period / alignment)) * alignment
    steps = round(end / scenario.dt)
    simulation = rs.Simulation(scenario.replace({"time.dt": end / steps}), threads=1)
    simulation.run(steps)
    return scenario, simulation.gather()
