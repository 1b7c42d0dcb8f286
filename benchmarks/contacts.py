"""Lasting contacts and the event-driven model."""

import statistics
import time

import ringsim_mpi as rs
from benchmarks.common import cost_of, interleaved, median_ratio, run_cases, seconds_for, two_core_gains
from benchmarks.reference.rings import tiled_wakes
from benchmarks.validation import sticky_ring
from benchmarks.validation.events import gas
from benchmarks.validation.ice import GRAVEL
from benchmarks.validation.piles import pile
from ringsim_mpi.parallel.resources import peak_memory


def lasting(repeats):
    """On the tiled ring."""
    smooth = {"collisions.lasting": True}
    return cost_of(
        *tiled_wakes(4), {"smooth": smooth, "rough": smooth | {"collisions.tangential_restitution": 0.5}}, repeats
    )


def laws(repeats):
    """A step with cohesion, rolling and twisting, over one with sliding friction alone. Each has settled by itself."""
    figures, off = {}, {f"collisions.{key}": 0.0 for key in ("cohesion", "rolling_friction", "twisting_friction")}
    for model, in_ring in sticky_ring.MODELS.items():
        cases = {
            "pile": (pile(model, (20.0,) * 3, **GRAVEL, **{"collisions.cohesion": 1000.0}), 60),
            "ring with few bonds": (rs.Scenario.load("sticky-ring", in_ring | {"collisions.cohesion": 0.002}), 1500),
            "sticky-ring": (rs.Scenario.load("sticky-ring", in_ring), 1500),
        }
        for name, (scenario, steps) in cases.items():
            simulations = [rs.Simulation(each, threads=1) for each in (scenario, scenario.replace(off))]
            for simulation in simulations:
                simulation.run(steps)
            seconds = interleaved([lambda s=s: seconds_for(s, 12) for s in simulations], 3 * repeats)
            contacts = [round(simulation.measure()["coordination_number"], 2) for simulation in simulations]
            figures[f"{model}, {name}"] = {"cost": round(median_ratio(*seconds), 2), "contacts_a_particle": contacts}
    return figures


def _gas(count):
    simulation = rs.Simulation(gas(count, 0.3), threads=1)
    simulation.step()
    return simulation


def _seconds_per_collision(simulation, steps):
    before, started = simulation.performance()["collisions"], time.perf_counter()
    simulation.run(steps)
    return (time.perf_counter() - started) / (simulation.performance()["collisions"] - before)


def events(repeats):
    """Elastic spheres at packing fraction 0.3."""
    million = _gas(1_000_000)
    memory, small = peak_memory(), _gas(32_000)
    measures = [lambda: _seconds_per_collision(small, 6), lambda: _seconds_per_collision(million, 1)]
    one, large = interleaved(measures, min(repeats, 3))
    return {
        "ns_per_collision": round(1e9 * statistics.median(one)),
        "million_over_32000": round(median_ratio(large, one), 2),
        "million_peak_megabytes": round(memory / 1e6),
    }


def events_two_cores(repeats):
    """A million of those spheres."""
    return two_core_gains(max(repeats // 2, 1), {"time.dt": 0.4}, steps=1, settling=2, state="gas")


def event_ring_two_cores(repeats):
    """The A ring with wakes, and 969,600 event-driven spheres."""
    return two_core_gains(max(repeats // 2, 1), {"collisions.model": "event"}, steps=1, settling=2, state="large ring")


if __name__ == "__main__":
    run_cases(
        "contacts",
        {
            case.__name__.replace("_", "-"): case
            for case in (lasting, laws, events, events_two_cores, event_ring_two_cores)
        },
        __doc__,
    )
