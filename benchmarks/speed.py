"""One core against REBOUND, on evolved rings, at no larger force error."""

import statistics
import time

import numpy as np

import ringsim_mpi as rs
from benchmarks.common import interleaved, median_ratio, run_cases, seconds_per_step
from benchmarks.reference.direct_sum import direct_sum, force_error
from benchmarks.reference.peer import Rebound, in_spatial_order
from benchmarks.reference.rings import as_shipped, evolved, tiled, tiled_wakes
from benchmarks.validation.gravity_cycle import held_and_true_forces

ERROR_SAMPLE = 1500
NO_GRAVITY = {"gravity.method": "none", "particles.radius": 1.0, "particles.optical_depth": 0.5}


class ErrorGauge:
    """The force error of either code, on a fixed sample of the particles."""

    def __init__(self, scenario, particles):
        self._scenario, self._particles = scenario, particles
        self._rows = np.random.default_rng(0).permutation(len(particles))[:ERROR_SAMPLE]
        self._exact = direct_sum(scenario, particles, rows=self._rows)

    def ours(self, scenario):
        simulation = rs.Simulation(scenario, particles=self._particles, threads=1)
        found = simulation.accelerations()
        return force_error(found[np.argsort(simulation.particles.id)][self._rows], self._exact)

    def theirs(self, angle):
        return force_error(Rebound(self._scenario, self._particles, angle).accelerations()[self._rows], self._exact)

    def matched(self, scenario, limit):
        """The scenario, with its opening angle lowered until it errs no more than `limit`."""
        while self.ours(scenario) > limit:
            scenario = scenario.replace({"gravity.opening_angle": round(scenario.gravity.opening_angle - 0.02, 2)})
        return scenario


def race(scenario, particles, repeats, angle=0.7):
    ours = rs.Simulation(scenario, particles=particles, threads=1)
    theirs = Rebound(scenario, in_spatial_order(particles), angle)
    ours.run(2)
    theirs.run(1)
    mine, peers = interleaved([lambda: seconds_per_step(ours), lambda: seconds_per_step(theirs)], repeats)
    per_particle = 1e9 / len(particles)
    return {
        "particles": len(particles),
        "speed_up": round(median_ratio(peers, mine), 1),
        "ns_per_particle_step": round(statistics.median(mine) * per_particle),
        "rebound_ns_per_particle_step": round(statistics.median(peers) * per_particle),
        "phases_ns": {name: round(seconds * per_particle) for name, seconds in ours.performance()["phases"].items()},
    }


def race_with_gravity(scenario, particles, repeats, angle=0.7, gauge=None):
    gauge = gauge or ErrorGauge(scenario, particles)
    limit = gauge.theirs(angle)
    scenario = gauge.matched(scenario, limit)
    accuracy = {"angle": scenario.gravity.opening_angle, "force_error": gauge.ours(scenario)}
    return race(scenario, particles, repeats, angle) | accuracy | {"rebound_angle": angle, "rebound_force_error": limit}


def plain(repeats):
    return race_with_gravity(*tiled_wakes(4), repeats)


def orbit(repeats):
    """The seconds that an orbit of `a-ring` takes as shipped, with our diagnostics. REBOUND has only plain spheres."""
    return [_orbit(*as_shipped(side), repeats) for side in (78.0, 152.0, 304.0)]


def _orbit(scenario, particles, repeats):
    held, plain = (
        rs.Simulation(scenario.replace({"gravity.every": k}), particles=particles, threads=1) for k in ("auto", 1)
    )
    theirs, rows = Rebound(scenario, in_spatial_order(particles), 0.7), np.arange(ERROR_SAMPLE // 3)
    same_images = rs.Simulation(scenario.replace({"gravity.far_field": False}), particles=particles, threads=1)
    errors = {
        "force_error": force_error(*held_and_true_forces(same_images, held._stepper.cycle.plan.steps, len(rows))),
        "rebound_force_error": force_error(
            Rebound(scenario, particles, 0.7).accelerations()[rows], direct_sum(scenario, particles, rows=rows)
        ),
    }

    def ours(simulation):
        steps, started = 30 * (1 + 100_000 // len(particles)), time.perf_counter()
        simulation.run(steps, callback=rs.Simulation.measure, every=scenario.output.diagnostics_every)
        return (time.perf_counter() - started) / steps

    runs = [lambda: ours(held), lambda: ours(plain), lambda: seconds_per_step(theirs)]
    times = [each[1:] for each in interleaved(runs, 1 + repeats)]
    return errors | {
        "particles": len(particles),
        "seconds_an_orbit": [round(statistics.median(each) * scenario.period / scenario.dt, 2) for each in times],
        "speed_up": round(median_ratio(times[2], times[0]), 1),
        "speed_up_with_gravity_at_every_step": round(median_ratio(times[2], times[1]), 1),
        "phases_ns": {
            name: round(1e9 * seconds / len(particles)) for name, seconds in held.performance()["phases"].items()
        },
    }


def accurate(repeats):
    """REBOUND gets the widest angle, in steps of 0.01, at which it errs by 1e-3 or more."""
    scenario, particles = tiled_wakes(4, settings={"gravity.quadrupole": True, "gravity.opening_angle": 0.5})
    gauge, angle = ErrorGauge(scenario, particles), 0.26
    while gauge.theirs(angle) < 1e-3:
        angle = round(angle + 0.01, 2)
    return race_with_gravity(gauge.matched(scenario, 1e-3), particles, repeats, angle, gauge)


def thin(repeats):
    ring = evolved({"particles.radius": [1.0, 4.0], "particles.optical_depth": 0.35, "box.size": [407.0, 407.0]})
    return race_with_gravity(*tiled(*ring, 4, 4), repeats)


def square(repeats):
    return race(*tiled(*evolved(NO_GRAVITY | {"box.size": [198.0, 198.0]}), 4, 4), repeats)


def long(repeats):
    """Against REBOUND's tree search, as it no longer has a sweep."""
    ring = evolved(NO_GRAVITY | {"box.size": [2000.0, 20.0], "collisions.search": "sweep"})
    return race(*tiled(*ring, 4, 1), repeats)


if __name__ == "__main__":
    cases = (orbit, plain, accurate, thin, square, long)
    run_cases("speed", {case.__name__: case for case in cases}, __doc__)
