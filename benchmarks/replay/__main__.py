"""`python -m benchmarks.replay CASE`. Every figure but those of `check` is REPLAYED, and none is measured."""

import argparse
import contextlib
import statistics
import tempfile
from pathlib import Path

import ringsim_mpi as rs
from benchmarks.common import RESULTS, run_cases, write_state
from benchmarks.reference.rings import as_shipped
from benchmarks.replay.runs import real_seconds, record, replay
from benchmarks.scaling import tiled_state


@contextlib.contextmanager
def starting_from(scenario, particles, steps):
    """Yield a scenario file for so many steps from a state, and a folder to work in."""
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        path = write_state(folder, scenario, particles)
        path.write_text(rs.Scenario.load(path, {"time.orbits": None, "time.steps": steps}).to_toml())
        yield path, Path(folder)


def figures_of(path, folder, ranks, repeats):
    record(path, folder, ranks)
    seconds, work, messages, sent, collectives = replay(path, folder, ranks, repeats)
    return {
        "ms_a_step": {network: round(1e3 * time, 3) for network, time in seconds.items()},
        "ms_of_work": {"mean": round(1e3 * work.mean(), 3), "most": round(1e3 * work.max(), 3)},
        "most_messages": round(messages.max(), 1),
        "most_kB": round(sent.max() / 1e3),
        "collectives": round(collectives, 2),
    }


def strong(state, steps, counts, repeats):
    with starting_from(*state, steps) as (path, folder):
        found = {ranks: figures_of(path, folder, ranks, repeats) for ranks in counts}
        alone = 1e3 * statistics.median(real_seconds(path, folder, 1) for _ in range(repeats))
    for figures in found.values():
        figures["speed_up"] = {network: round(alone / time, 1) for network, time in figures["ms_a_step"].items()}
    return {"ms_alone": round(alone, 2), **found}


def check(repeats):
    """The replayed time of two ranks beside the real one, and what those gain over one."""
    found = {}
    for side, steps in ((304.0, 120), (152.0, 300), (55.0, 1500)):
        with starting_from(*as_shipped(side), steps) as (path, folder):
            replayed = figures_of(path, folder, 2, repeats)["ms_a_step"]["nodes of 64"]
            takes = [[1e3 * real_seconds(path, folder, ranks) for ranks in (1, 2)] for _ in range(repeats)]
        one, two = map(statistics.median, zip(*takes))
        found[side] = {
            "real_ms": round(two, 3),
            "replayed_over_real": round(replayed / two, 2),
            "gain": round(one / two, 2),
        }
    return found


def tiles(unit, copies, mode, ranks):
    return tiled_state(unit, copies, argparse.Namespace(mode=mode, cores=[ranks]))


def weak(repeats):
    """25,000 plain spheres for each of 256 ranks."""
    with starting_from(*tiles(25_000, 256, "weak", 256), 40) as (path, folder):
        figures = figures_of(path, folder, 256, repeats)
    with starting_from(*tiles(25_000, 1, "weak", 256), 40) as (path, folder):
        alone = 1e3 * statistics.median(real_seconds(path, folder, 1) for _ in range(repeats))
    return figures | {"efficiency": {network: round(alone / time, 2) for network, time in figures["ms_a_step"].items()}}


CASES = {
    "check": check,
    "default": lambda repeats: strong(as_shipped(), 120, (16, 64), repeats),
    "200000": lambda repeats: strong(tiles(200_000, 1, "strong", 64), 50, [64], repeats),
    "800000": lambda repeats: strong(tiles(800_000, 1, "strong", 64), 40, [64], repeats),
    "weak": weak,
}

if __name__ == "__main__":
    run_cases("replay", CASES, __doc__)
