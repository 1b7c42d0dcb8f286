"""Planetary systems, discs, star clusters and whole rings, on one core."""

import statistics

import numpy as np

import ringsim_mpi as rs
from benchmarks.common import interleaved, median_ratio, run_cases, seconds_per_step
from benchmarks.reference.peer import Rebound
from benchmarks.speed import ErrorGauge, race_with_gravity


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
    """Rotter's table 3.1."""
    counts = [1000, 10_000, 100_000, 1_000_000]
    discs = [rs.Simulation(rs.Scenario.load("disc", {"particles.count": count}), threads=1) for count in counts]
    for simulation in discs:
        simulation.run(1)
    times = interleaved(
        [lambda d=disc, n=count: seconds_per_step(d) / n for disc, count in zip(discs, counts)], repeats
    )
    return {"ns_per_particle_step": {count: round(1e9 * statistics.median(own)) for count, own in zip(counts, times)}}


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
