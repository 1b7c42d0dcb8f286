"""Timing, launching and saving, for all benchmarks."""

import argparse
import json
import os
import platform
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import ringsim_mpi as rs
from ringsim_mpi.kernels.simd.machine import cpu_name, vector_bits

RESULTS = Path(os.environ.get("RINGSIM_RESULTS", "results"))
LAUNCHER = "mpirun -n {ranks}"


def seconds_per_step(simulation, seconds=1.0):
    """Of anything that has `run(steps)`, over about that long."""
    steps, started = 0, time.perf_counter()
    while (elapsed := time.perf_counter() - started) < seconds:
        batch = max(1, steps // 4)
        simulation.run(batch)
        steps += batch
    return elapsed / steps


def seconds_for(simulation, steps):
    started = time.perf_counter()
    simulation.run(steps)
    return time.perf_counter() - started


def interleaved(measures, repeats):
    """Each measure's values, taking turns so that a slow spell of the machine falls on all alike."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [list(values) for values in zip(*rounds)]


def median_ratio(numerators, denominators):
    return statistics.median(a / b for a, b in zip(numerators, denominators))


def write_state(folder, scenario, particles):
    """A scenario file that starts from these particles."""
    np.savez(Path(folder) / "state.npz", **particles.arrays())
    path = Path(folder) / "state.toml"
    path.write_text(scenario.replace({"particles.file": Path(folder).resolve() / "state.npz"}).to_toml())
    return path


def launch(scenario, steps, ranks=1, threads=1, settings=None, launcher=LAUNCHER):
    """Run the program as a user would, without diagnostics or pictures unless asked, and return its summary."""
    settings = {"output.diagnostics_every": 0, "output.snapshot_every": 0, "output.plots": False} | (settings or {})
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:  # Not /tmp: on a cluster, all ranks must see it.
        words = [sys.executable, "-m", "ringsim_mpi", "run", scenario, "--output", folder]
        words += ["--steps", steps, "--threads", threads]
        words += [word for key, value in settings.items() for word in ("--set", f"{key}={json.dumps(value)}")]
        prefix = shlex.split(launcher.format(ranks=ranks, threads=threads)) if ranks > 1 or launcher != LAUNCHER else []
        result = subprocess.run([*prefix, *map(str, words)], capture_output=True, text=True, check=False)
        if result.returncode:
            raise SystemExit(result.stderr)
        return json.loads((Path(folder) / "summary.json").read_text())


def two_core_gains(repeats, settings=None, steps=20, settling=20, state="ring"):
    """On one of `two_cores.STATES`. In one job, so that the layouts take turns."""
    case = json.dumps([state, 3 * repeats, settings, steps, settling])
    words = ["mpirun", "-n", "2", sys.executable, "-m", "benchmarks.two_cores", case]
    return json.loads(subprocess.run(words, check=True, capture_output=True, text=True).stdout)


def cost_of(scenario, particles, models, repeats):
    """Each model's time for a step, over the scenario's own. Under mpirun, on its ranks."""
    with warnings.catch_warnings(action="ignore"):
        simulations = [
            rs.Simulation(scenario.replace(m), particles=particles, threads=1) for m in ({}, *models.values())
        ]
    for simulation in simulations:
        simulation.run(50)
    plain, *others = interleaved([lambda s=s: seconds_for(s, 10) for s in simulations], 3 * repeats)
    return {name: round(median_ratio(seconds, plain), 2) for name, seconds in zip(models, others)}


def save(name, figures):
    RESULTS.mkdir(exist_ok=True)
    machine = {"cpu": cpu_name(), "vector_bits": vector_bits(), "cores": os.cpu_count(), "arch": platform.machine()}
    (RESULTS / f"{name}.json").write_text(
        json.dumps({"machine": machine, "figures": figures}, indent=2, default=float) + "\n"
    )


def run_cases(name, cases, description):
    """The command line of a script made of named cases, each of which returns its figures."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(cases)}; default: all")
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no case named {', '.join(unknown)}")
    for case in arguments.cases or cases:
        figures = cases[case](arguments.repeats)
        print(f"{case}: {json.dumps(figures, default=float)}", flush=True)
        save(f"{name}-{case}", figures)
