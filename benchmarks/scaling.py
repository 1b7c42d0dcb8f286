"""Strong, weak and ranks-against-threads scaling, on an evolved A ring (Rein & Liu 2012, figures 7 and 8).

The mode `default` is the strong scaling of `a-ring` as shipped.

On a cluster, run it once inside an allocation, with --launcher "srun -n {ranks} -c {threads}". It writes JSON and
a plot. With more ranks than cores wall time means nothing, but each rank's CPU time and traffic still do.
"""

import argparse
import functools
import math
import os
import tempfile

from benchmarks.common import LAUNCHER, RESULTS, launch, save, write_state
from benchmarks.figures import finish, panels
from benchmarks.reference.rings import as_shipped, evolved, tiled

PARTICLES_PER_AREA = 30643 / 304**2
LARGEST_TILE = 12_500
SIZES = {
    "strong": [12_500, 50_000, 200_000, 800_000],
    "weak": [25_000, 50_000, 100_000],
    "hybrid": [50_000, 800_000],
    "default": [30_643],
}
COUNTS = (
    "kernel_cpu_seconds_per_step",
    "bytes_sent_per_step",
    "messages_per_step",
    "collectives_per_step",
    "partners",
    "collision_rounds_per_step",
)


@functools.cache
def tile_of(particles):
    return evolved({"box.size": [math.sqrt(particles / PARTICLES_PER_AREA)] * 2})


@functools.cache
def default_state():
    return as_shipped()


def tiled_state(unit, copies, arguments):
    """`copies` times `unit` particles, as tiles of an evolved ring in a box as square as they allow."""
    tiles_a_unit = math.ceil(unit / LARGEST_TILE)
    tiles = copies * tiles_a_unit
    along = max(k for k in range(1, math.isqrt(tiles) + 1) if tiles % k == 0)
    scenario, particles = tiled(*tile_of(unit / tiles_a_unit), tiles // along, along)
    per_tile = max(
        4, 2 ** math.ceil(math.log2(max(arguments.cores) / (tiles if arguments.mode != "weak" else 1e9)) / 2)
    )
    return scenario.replace({"box.root_boxes": [per_tile * tiles // along, per_tile * along]}), particles


def measure(unit, copies, ranks, threads, arguments):
    scenario, particles = default_state() if arguments.mode == "default" else tiled_state(unit, copies, arguments)
    RESULTS.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=RESULTS) as folder:
        summary = launch(
            write_state(folder, scenario, particles), arguments.steps, ranks, threads, None, arguments.launcher
        )
    stepping = summary["seconds_per_step"] - summary["phases"]["diagnostics"]
    row = {"size": unit, "particles": len(particles), "ranks": ranks, "threads": threads, "seconds_per_step": stepping}
    row |= {name: summary[name] for name in COUNTS}
    print(row, flush=True)
    return row


def layouts(mode, cores):
    """Copies of the size, ranks and threads."""
    if mode == "hybrid":
        return [(1, max(cores) // threads, threads) for threads in (1, 2, 4, 8, 16) if max(cores) % threads == 0]
    return [(count if mode == "weak" else 1, count, 1) for count in cores]


def plot(mode, rows):
    figure, (wall, cpu) = panels(2)
    along = "threads" if mode == "hybrid" else "ranks"
    for size in dict.fromkeys(row["size"] for row in rows):
        own = [row for row in rows if row["size"] == size]
        label, x = f"{size:,} particles{' a rank' * (mode == 'weak')}", [row[along] for row in own]
        (line,) = wall.loglog(x, [row["seconds_per_step"] for row in own], "o-", label=label)
        wall.loglog(
            x,
            [own[0]["seconds_per_step"] * (x[0] / n if mode in ("strong", "default") else 1) for n in x],
            ":",
            c=line.get_c(),
        )
        cpu.loglog(x, [row["kernel_cpu_seconds_per_step"] for row in own], "o-")
    wall.set(xlabel=along, ylabel="wall time a step (s)", title=f"{mode} scaling; dotted is ideal")
    cpu.set(xlabel=along, ylabel="CPU time outside MPI a step (s)", title="the busiest rank")
    finish(figure, f"scaling-{mode}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("mode", choices=SIZES)
    doublings = [2**k for k in range(int(math.log2(os.cpu_count())) + 1)]
    parser.add_argument("--cores", type=int, nargs="+", default=doublings, help="core counts; hybrid uses the largest")
    parser.add_argument("--particles", type=int, nargs="+", help="in all, or a rank for weak; default: the paper's")
    parser.add_argument("--steps", type=int, default=42)
    parser.add_argument("--launcher", default=LAUNCHER)
    arguments = parser.parse_args()
    rows = []
    for size in arguments.particles or SIZES[arguments.mode]:
        for layout in layouts(arguments.mode, arguments.cores):
            rows.append(measure(size, *layout, arguments))
            save(f"scaling-{arguments.mode}", rows)
    plot(arguments.mode, rows)


if __name__ == "__main__":
    main()
