"""Lasting contacts and the event-driven model."""

import statistics
import time

import ringsim_mpi as rs
from benchmarks.common import cost_of, interleaved, median_ratio, run_cases
from benchmarks.reference.rings import tiled_wakes
from ringsim_mpi.parallel.resources import peak_memory


def lasting(repeats):
    """On the headline ring."""
    smooth = {"collisions.lasting": True}
    return cost_of(
        *tiled_wakes(4), {"smooth": smooth, "rough": smooth | {"collisions.tangential_restitution": 0.5}}, repeats
    )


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
    """Elastic spheres at packing fraction 0.3."""
    million = _gas(1_000_000)
    memory, gases = peak_memory(), [_gas(32_000), _gas(32_000, threads=2)]
    measures = [lambda gas=gas: _seconds_per_collision(gas, 6) for gas in gases]
    one, two, large = interleaved([*measures, lambda: _seconds_per_collision(million, 1)], min(repeats, 3))
    return {
        "ns_per_collision": round(1e9 * statistics.median(one)),
        "gain_from_two_threads": round(median_ratio(one, two), 2),
        "million_over_32000": round(median_ratio(large, one), 2),
        "million_peak_megabytes": round(memory / 1e6),
    }


if __name__ == "__main__":
    run_cases(
        "contacts",
        {case.__name__.replace("_", "-"): case for case in (lasting, events)},
        __doc__,
    )
