"""Soft spheres against hard ones, against fixed steps and against LAMMPS, each in the same run."""

import importlib.util
import math
import statistics
import warnings

import ringsim_mpi as rs
from benchmarks.common import (
    cost_of,
    interleaved,
    median_ratio,
    run_cases,
    seconds_for,
    seconds_per_step,
    two_core_gains,
)
from benchmarks.reference.granular_peer import Lammps
from benchmarks.reference.rings import evolved, tiled_wakes

_SUBSTEPS = 360
"""Of the dense gas, after a third as many that are not timed. A smooth one cools by a fifth in all."""


def ring(repeats):
    """On `a-ring` after two orbits."""
    scenario, particles = evolved({"collisions.lasting": True})
    smooth = {"collisions.model": "soft"}
    models = {"smooth": smooth, "rough": smooth | {"collisions.friction": 0.5}}
    return cost_of(scenario.replace({"collisions.lasting": False}), particles, models, repeats)


def whole_ring(repeats):
    """A self-gravitating ring with the numbers of the planetary-ring sample of FDPS (Iwasawa et al. 2016)."""
    disc = {"generator": "disc", "count": 117_000, "inner_radius": 0.99, "outer_radius": 1.01}
    disc |= {"eccentricity": 1e-3, "inclination": 0.08, "radius": 5.066e-4, "mass": 1.95e-10}
    contacts = {"restitution": 0.5, "impact_speed": 3.5e-3, "overlap": 0.1, "steps_per_contact": 10}
    contacts |= {"lasting": False, "detection": "overlap"}
    setting = {
        "physics.G": 1.0,
        "central": {"mass": 1.0, "collisionless": True},
        "particles": disc,
        "collisions": contacts,
        "gravity.every": 1,
    }
    scenario = rs.Scenario.from_dict(setting | {"time.integrator": "leapfrog", "time.dt": 2**-8})
    return cost_of(scenario, None, {"soft": {"collisions.model": "soft"}}, repeats)


def substeps(repeats):
    """Sub-steps against fixed steps of the same length, on 30,300 particles with wakes."""
    scenario, particles = tiled_wakes(2, settings={"collisions.model": "soft", "collisions.steps_per_contact": 10})
    with warnings.catch_warnings(action="ignore"):
        nested = rs.Simulation(scenario, particles=particles, threads=1)
    nested.run(60)
    scenario = nested.scenario
    substeps = nested._stepper.parts.contacts.clock(scenario.dt).substeps
    offset = -1.5 * scenario.omega * scenario.box.size[0] * nested.time
    changes = {"collisions.substeps": False, "time.dt": scenario.dt / substeps, "box.shear_offset": offset}
    changes["collisions.impact_speed"] = nested._stepper.parts.contacts.impact_speed
    with warnings.catch_warnings(action="ignore"):
        fixed = rs.Simulation(scenario.replace(changes), particles=nested.gather(), threads=1)
    fixed.run(2)
    long, short = interleaved([lambda: seconds_per_step(nested), lambda: substeps * seconds_per_step(fixed)], repeats)
    return {
        "substeps": substeps,
        "speed_up": round(median_ratio(short, long), 1),
        "ns_per_particle_step": round(1e9 * statistics.median(long) / len(particles)),
    }


def two_cores(repeats):
    return two_core_gains(repeats, {"collisions.model": "soft"}, steps=4, settling=40)


def _dense_gas():
    """32,000 spheres at packing 0.6, stirred by elastic impacts."""
    side = (32_000 * math.pi / 6 / 0.6) ** (1 / 3)
    settings = {"box.size": [side] * 3, "particles.packing_fraction": 0.6, "collisions.restitution": 1.0}
    stirring = rs.Simulation(rs.Scenario.load("granular-gas", settings | {"time.dt": 0.2}), threads=1)
    stirring.step()
    particles, soft = stirring.gather(), {"collisions.model": "soft", "collisions.restitution": 0.95}
    soft |= {"collisions.damping": "constant", "collisions.stiffen": False}  # These are the springs of LAMMPS.
    return rs.Simulation(stirring.scenario.replace(soft), particles=particles, threads=1), particles


def _race(scenario, particles, spring, repeats):
    substep = spring.contact_time(particles.radius[0]) / scenario.collisions.steps_per_contact * (1 - 1e-9)

    def ours(substeps):
        simulation = rs.Simulation(scenario.replace({"time.dt": substeps * substep}), particles=particles, threads=1)
        simulation.run(_SUBSTEPS // 3 // substeps)
        return seconds_for(simulation, _SUBSTEPS // substeps), (simulation.gather().velocity ** 2).mean()

    def theirs(tuning):
        with Lammps(scenario, particles, spring, substep, *tuning) as peer:
            peer.run(_SUBSTEPS // 3)
            return seconds_for(peer, _SUBSTEPS), (peer.velocities() ** 2).mean()

    def best(code, choices):
        return min(choices, key=lambda choice: min(code(choice)[0] for _ in range(2)))

    substeps = best(ours, (30, 60, 120))
    tuning = best(theirs, [(skin, newton) for skin in (0.025, 0.05, 0.1, 0.2) for newton in ("on", "off")])
    runs = interleaved([lambda: ours(substeps), lambda: theirs(tuning), lambda: ours(15)], repeats)
    seconds = [[elapsed for elapsed, _ in code] for code in runs]
    return {
        "speed_up": round(median_ratio(seconds[1], seconds[0]), 2),
        "speed_up_at_15_substeps": round(median_ratio(seconds[1], seconds[2]), 2),
        "ns_per_particle_substep": [round(1e9 * statistics.median(s) / _SUBSTEPS / len(particles), 1) for s in seconds],
        "temperatures": [round(code[0][1], 4) for code in runs],
        "substeps_a_step": substeps,
        "skin_and_newton": tuning,
    }


def lammps(repeats):
    """The same gas, spring and substep in both codes, each with its best tuning. Lists give ours first."""
    if importlib.util.find_spec("lammps") is None:
        return {"skipped": "needs `pip install -e .[mpich,peers]`"}
    gas, particles = _dense_gas()
    surfaces = {"smooth": gas.scenario, "rough": gas.scenario.replace({"collisions.friction": 0.5})}
    speed = {"collisions.impact_speed": gas.scenario.collisions.impact_speed}
    return {
        name: _race(scenario.replace(speed), particles, gas._stepper.parts.contacts.spring, repeats)
        for name, scenario in surfaces.items()
    }


if __name__ == "__main__":
    cases = ring, whole_ring, substeps, two_cores, lammps
    run_cases("soft", {case.__name__.replace("_", "-"): case for case in cases}, __doc__)
