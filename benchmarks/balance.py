"""The busiest of 16 real ranks over the mean, in CPU time outside MPI, on evolved states that are not tiled."""

import json
import subprocess
import sys
import tempfile
import warnings

import ringsim_mpi as rs
from benchmarks.common import RESULTS, run_cases
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.simulation import driver_of

RANKS, STEPS = 16, 300


def imbalances(name, steps, finer=None):
    """From a built-in scenario's state after `steps`: as it is, rebalanced, and with the settings of a `finer` grid."""
    simulation = rs.Simulation(rs.Scenario.load(name))
    simulation.run(steps)
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        simulation.save(f"{folder}/state.h5")
        words = ["mpirun", "-n", str(RANKS), sys.executable, "-m", "benchmarks.balance", "--on-ranks"]
        job = subprocess.run([*words, f"{folder}/state.h5", json.dumps(finer)], check=True, stdout=subprocess.PIPE)
    return json.loads(job.stdout)


def on_ranks(path, finer):
    warnings.simplefilter("ignore")
    snapshot, figures, moving = rs.read_snapshot(path), {}, {"box.rebalance_every": "auto"}
    scenario = snapshot.scenario
    if scenario.is_rotating:
        scenario = scenario.replace({"box.shear_offset": -1.5 * scenario.omega * scenario.box.size[0] * snapshot.time})
    for name, settings in (
        {"static": {"box.rebalance_every": 0}, "rebalanced": moving} | ({"finer": moving | finer} if finer else {})
    ).items():
        simulation = rs.Simulation(scenario.replace(settings), particles=snapshot.particles, threads=1)
        simulation.run(STEPS)
        summary = simulation.performance()
        seconds = connect().allgather(driver_of(simulation).parts.meter.busy_seconds())
        figures[name] = {
            "imbalance": round(summary["imbalance"], 2),
            "over_the_whole_run": round(max(seconds) * RANKS / sum(seconds), 2),
            "busiest_cpu_ms_per_step": round(1e3 * summary["kernel_cpu_seconds_per_step"], 2),
            "particles": summary["particles"],
        }
    if simulation.rank == 0:
        print(json.dumps(figures))


CASES = {
    "a-ring": lambda _: imbalances("a-ring", 2000),
    "propeller": lambda _: imbalances("propeller", 1200),
    "galaxy-collision": lambda _: imbalances(
        "galaxy-collision", 100, {"box.size": [16.0, 16.0, 4.0], "box.root_boxes": [16, 16, 4]}
    ),
}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--on-ranks"]:
        on_ranks(sys.argv[2], json.loads(sys.argv[3]))
    else:
        run_cases("balance", CASES, __doc__)
