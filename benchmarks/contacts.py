"""Lasting contacts and the soft and event-driven models, each against its yardstick in the same run."""

import statistics
import time
import warnings

import ringsim_mpi as rs
from benchmarks.common import interleaved, median_ratio, run_cases, seconds_per_step
from benchmarks.reference.peer import Rebound
from benchmarks.reference.rings import evolved, tiled_wakes
from ringsim_mpi.parallel.resources import peak_memory


def _cost_of(scenario, particles, models, repeats):
    """Each model's time for a step, over plain hard spheres'. Under mpirun, on its ranks."""
    with warnings.catch_warnings(action="ignore"):
        simulations = [
            rs.Simulation(scenario.replace(m), particles=particles, threads=1) for m in ({}, *models.values())
        ]
    for simulation in simulations:
        simulation.run(50)
    plain, *others = interleaved([lambda s=s: _seconds(s, 10) for s in simulations], 3 * repeats)
    return {name: round(median_ratio(seconds, plain), 2) for name, seconds in zip(models, others)}


def _seconds(simulation, steps):
    started = time.perf_counter()
    simulation.run(steps)
    return time.perf_counter() - started


def lasting(repeats):
    """On the headline ring."""
    smooth = {"collisions.lasting": True}
    return _cost_of(
        *tiled_wakes(4), {"smooth": smooth, "rough": smooth | {"collisions.tangential_restitution": 0.5}}, repeats
    )


def soft(repeats):
    """On `a-ring` after two orbits."""
    scenario, particles = evolved({"collisions.lasting": True})
    smooth = {"collisions.model": "soft"}
    models = {"smooth": smooth, "rough": smooth | {"collisions.friction": 0.5}}
    return _cost_of(scenario.replace({"collisions.lasting": False}), particles, models, repeats)


def whole_ring(repeats):
    """A self-gravitating ring with the numbers of the planetary-ring sample of FDPS (Iwasawa et al. 2016)."""
    disc = {"generator": "disc", "count": 117_000, "inner_radius": 0.99, "outer_radius": 1.01}
    disc |= {"eccentricity": 1e-3, "inclination": 0.08, "radius": 5.066e-4, "mass": 1.95e-10}
    contacts = {"restitution": 0.5, "impact_speed": 3.5e-3, "overlap": 0.1, "steps_per_contact": 10}
    ring = {
        "physics.G": 1.0,
        "central": {"mass": 1.0, "collisionless": True},
        "particles": disc,
        "collisions": contacts,
    }
    scenario = rs.Scenario.from_dict(ring | {"time.integrator": "leapfrog", "time.dt": 2**-8})
    return _cost_of(scenario, None, {"soft": {"collisions.model": "soft"}}, repeats)


def substeps(repeats):
    """Sub-steps against fixed steps of the same length, on 30,300 particles with wakes."""
    scenario, particles = tiled_wakes(2, settings={"collisions.model": "soft", "collisions.steps_per_contact": 10})
    with warnings.catch_warnings(action="ignore"):
        nested = rs.Simulation(scenario, particles=particles, threads=1)
    nested.run(60)
    scenario = nested.scenario
    ticks = nested._contacts.clock(scenario.dt).ticks
    offset = -1.5 * scenario.omega * scenario.box.size[0] * nested.time
    changes = {"collisions.substeps": False, "time.dt": scenario.dt / ticks, "box.shear_offset": offset}
    with warnings.catch_warnings(action="ignore"):
        fixed = rs.Simulation(scenario.replace(changes), particles=nested.gather(), threads=1)
    fixed.run(2)
    long, short = interleaved([lambda: seconds_per_step(nested), lambda: ticks * seconds_per_step(fixed)], repeats)
    return {
        "ticks": ticks,
        "speed_up": round(median_ratio(short, long), 1),
        "ns_per_particle_step": round(1e9 * statistics.median(long) / len(particles)),
    }


def _gas(count, threads=1):
    side = (count * 4 / 3 * 3.141592653589793 * 0.5**3 / 0.3) ** (1 / 3)
    settings = {"box.size": [side] * 3, "particles.packing_fraction": 0.3, "collisions.restitution": 1.0}
    simulation = rs.Simulation(rs.Scenario.load("granular-gas", settings | {"time.dt": 0.5}), threads=threads)
    simulation.step()
    return simulation


def _seconds_per_collision(simulation, steps):
    before, started = simulation.performance()["collisions"], time.perf_counter()
    simulation.run(steps)
    return (time.perf_counter() - started) / (simulation.performance()["collisions"] - before)


def events(repeats):
    """Elastic spheres at packing fraction 0.3.

    The yardstick is a third of REBOUND's time a particle and step in the headline benchmark: about what the
    fastest public C code spends on a collision (Smallenburg 2022).
    """
    million = _gas(1_000_000)
    memory, gases, ring = peak_memory(), [_gas(32_000), _gas(32_000, threads=2)], tiled_wakes(4)
    peer = Rebound(*ring)
    peer.run(1)
    measures = [lambda gas=gas: _seconds_per_collision(gas, 6) for gas in gases]
    measures += [lambda: _seconds_per_collision(million, 1), lambda: seconds_per_step(peer) / len(ring[1]) / 3]
    one, two, large, yardstick = interleaved(measures, min(repeats, 3))
    return {
        "ns_per_collision": round(1e9 * statistics.median(one)),
        "yardstick_ns": round(1e9 * statistics.median(yardstick)),
        "faster_than_yardstick": round(median_ratio(yardstick, one), 2),
        "gain_from_two_threads": round(median_ratio(one, two), 2),
        "million_over_32000": round(median_ratio(large, one), 2),
        "million_peak_megabytes": round(memory / 1e6),
    }


if __name__ == "__main__":
    run_cases(
        "contacts",
        {case.__name__.replace("_", "-"): case for case in (lasting, soft, whole_ring, substeps, events)},
        __doc__,
    )
