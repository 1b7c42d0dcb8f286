"""Planetary systems, discs, star clusters and whole rings, on one core."""

import statistics

import numpy as np

import ringsim_mpi as rs
from benchmarks.common import interleaved, median_ratio, run_cases, seconds_per_step
from benchmarks.reference.peer import Rebound
from benchmarks.reference.rings import tiled_wakes
from benchmarks.speed import ErrorGauge, race_with_gravity

ROTTERS_C_OVER_REBOUND = 1.2


def planets(repeats):
    """WHFast at its fastest: with its steps merged, no corrector, and Pluto as a test particle."""
    ours = rs.Simulation(rs.Scenario.load("outer-solar-system"), threads=1)
    theirs = Rebound(ours.scenario, ours.gather())
    theirs.sim.N_active, theirs.sim.integrator.safe_mode = 5, 0
    ours.run(2)
    mine, peers = interleaved([lambda: seconds_per_step(ours), lambda: seconds_per_step(theirs)], repeats)
    return {
        "speed_up": round(median_ratio(peers, mine), 2),
        "ns_per_step": round(1e9 * statistics.median(mine)),
        "whfast_ns_per_step": round(1e9 * statistics.median(peers)),
    }


def disc(repeats):
    """Rotter's table 3.1. His C code needs 1.2 times what REBOUND does for a particle in the headline benchmark."""
    counts, ring = [1000, 10_000, 100_000, 1_000_000], tiled_wakes(4)
    discs = [rs.Simulation(rs.Scenario.load("disc", {"particles.count": count}), threads=1) for count in counts]
    peer = Rebound(*ring)
    for simulation in (*discs, peer):
        simulation.run(1)
    measures = [lambda ours=ours, count=count: seconds_per_step(ours) / count for ours, count in zip(discs, counts)]
    measures.append(lambda: ROTTERS_C_OVER_REBOUND * seconds_per_step(peer) / len(ring[1]))
    *times, yardstick = interleaved(measures, repeats)
    return {
        "ns_per_particle_step": {count: round(1e9 * statistics.median(own)) for count, own in zip(counts, times)},
        "yardstick_ns": round(1e9 * statistics.median(yardstick)),
        "speed_up_at_100000": round(median_ratio(yardstick, times[2]), 1),
    }


def plummer(repeats):
    """Our angle is the widest, in steps of 0.02, at which we err no more than REBOUND does at 0.7."""
    sphere = rs.Simulation(rs.Scenario.load("plummer", {"gravity.opening_angle": 1.4}), threads=1)
    scenario, particles = sphere.scenario, sphere.gather()
    return race_with_gravity(scenario, particles, repeats, gauge=ErrorGauge(scenario, particles))


def escaper(repeats):
    """The time for a step of `plummer` with one star thrown far out, over that without."""
    plain = rs.Simulation(rs.Scenario.load("plummer"), threads=1)
    distances, others = [1e3, 1e12], []
    for distance in distances:
        particles = plain.gather()
        particles.position[0] = distance * np.array([0.6, 0.48, 0.64])
        others.append(rs.Simulation(plain.scenario, particles=particles, threads=1))
    base, *slowed = interleaved([lambda one=one: seconds_per_step(one) for one in (plain, *others)], repeats)
    return {f"{distance:g}": round(median_ratio(times, base), 2) for distance, times in zip(distances, slowed)}


def ring(repeats):
    """`narrow-ring` with a million smaller particles, at the same optical depth."""
    settings = {"particles.count": 1_000_000, "particles.radius": 5e3}
    simulation = rs.Simulation(rs.Scenario.load("narrow-ring", settings), threads=1)
    simulation.run(2)
    (seconds,) = interleaved([lambda: seconds_per_step(simulation)], repeats)
    return {"ns_per_particle_step": round(1e3 * statistics.median(seconds))}


if __name__ == "__main__":
    run_cases("systems", {case.__name__: case for case in (planets, disc, plummer, escaper, ring)}, __doc__)
