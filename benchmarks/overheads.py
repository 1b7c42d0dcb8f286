"""What does not show in one core's rate: two ranks or threads, size, diagnostics, the far field and start-up."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

import ringsim_mpi as rs
from benchmarks.common import interleaved, launch, median_ratio, run_cases, seconds_per_step, two_core_gains
from benchmarks.reference.rings import tiled_wakes


def two_cores(repeats):
    return {"tiled": two_core_gains(repeats), "a-ring": two_core_gains(repeats, steps=60, settling=60, state="a-ring")}


def size(repeats):
    """`a-ring` in wider boxes, from the generator to the last snapshot and the picture."""

    def run(millions, steps):
        side = 304 * (millions * 1e6 / 30643) ** 0.5
        root_boxes = [32, 16] if millions == 1 else [128, 64]
        settings = {"box.size": [side, side], "box.root_boxes": root_boxes, "output.plots": True}
        return launch("a-ring", steps, settings=settings)

    small, large = interleaved([lambda: run(1, 18), lambda: run(10, 18)], min(repeats, 3))
    times = [
        [1e9 * (s["seconds_per_step"] - s["phases"]["diagnostics"]) / s["particles"] for s in runs]
        for runs in (small, large)
    ]
    return {
        "ns_per_particle_step": [round(statistics.median(values)) for values in times],
        "ratio": round(median_ratio(times[1], times[0]), 2),
        "peak_bytes_per_particle": round(max(s["peak_memory_bytes"] / s["particles"] for s in large)),
    }


def diagnostics(repeats):
    """The share of the stepping time that goes on sampling, at the default cadence."""
    shares = {}
    for tiles in (2, 4):
        scenario, particles = tiled_wakes(tiles)
        simulation = rs.Simulation(scenario, particles=particles, threads=1)
        simulation.run(20 * repeats, callback=rs.Simulation.measure, every=scenario.output.diagnostics_every)
        summary = simulation.performance()
        shares[len(particles)] = round(summary["phases"]["diagnostics"] / summary["seconds_per_step"], 3)
    return shares


def far_field(repeats):
    ratios = {}
    for tiles in (1, 2, 4):
        states = [tiled_wakes(tiles, settings={"gravity.far_field": wanted}) for wanted in (True, False)]
        simulations = [rs.Simulation(scenario, particles=particles, threads=1) for scenario, particles in states]
        for simulation in simulations:
            simulation.run(2)
        phases = [s.performance()["phases"] for s in simulations if seconds_per_step(s, 0.2 * repeats)]
        ratios[len(states[0][1])] = round(phases[0]["far field"] / sum(phases[1].values()), 3)
    return ratios


def start_up(repeats):
    """From the command to the end of the first step of `a-ring`, its two snapshots included."""

    def seconds(cache):
        started = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            words = [
                sys.executable,
                "-m",
                "ringsim_mpi",
                "--steps",
                "1",
                "--output",
                folder,
                "--set",
                "output.plots=false",
            ]
            subprocess.run(words, env=os.environ | {"RINGSIM_CACHE_DIR": cache}, check=True, capture_output=True)
        return round(time.perf_counter() - started, 1)

    with tempfile.TemporaryDirectory() as cache:
        return {
            "cold_seconds": seconds(cache),
            "warm_seconds": statistics.median(seconds(cache) for _ in range(repeats)),
        }


if __name__ == "__main__":
    cases = (two_cores, size, diagnostics, far_field, start_up)
    run_cases("overheads", {case.__name__.replace("_", "-"): case for case in cases}, __doc__)
