"""MODELLED parallel efficiency up to 4,096 ranks and a billion particles. No such run has been made.

It starts from the counts that `benchmarks.scaling weak --particles 8000 --cores 1 4 16` measured on real ranks.
Traffic between neighbours grows with a domain's perimeter. Branches, which every rank hears of, are counted on
the real decomposition for each size, and the CPU time to take them in is measured here. The network is assumed.
Those states are tiled, so the imbalance comes from `benchmarks.balance a-ring`, which is not.

Strong scaling up to 64 ranks needs no such scaling up: the network is added to the busiest rank's own CPU time and
counts, from `benchmarks.scaling strong --cores 1 4 16 64` and the same for `default`.
"""

import json
import math
import time

import numpy as np

from benchmarks import balance
from benchmarks.common import RESULTS, save
from benchmarks.figures import finish, panels
from ringsim_mpi.domain.balance import balanced_cuts
from ringsim_mpi.domain.root_grid import default_shape, make_root_grid
from ringsim_mpi.gravity.tree import OpeningAngle
from ringsim_mpi.tree.cells import CELL
from ringsim_mpi.tree.moments import weigh_parents
from ringsim_mpi.tree.top import make_top

LATENCY = 3e-6
"""Seconds a message, software included: assumed, for InfiniBand."""
BANDWIDTH = 0.4e9
"""Bytes a second for one rank: assumed, for 200 Gbit/s shared by the 64 ranks of a node."""
NODE_BANDWIDTH = 5e9
"""Bytes a second for an allgather, which crosses the network once a node and is then copied in memory: assumed."""
SCATTER = 0.1
"""The assumed spread of root boxes' counts. Cuts then fall off the curve's round places, which makes more branches."""
STEPS_A_CYCLE = 6
BRANCH_BYTES = CELL.itemsize + 48 / STEPS_A_CYCLE
SPARSE_SWAPS = 1 + 2 / STEPS_A_CYCLE
"""Of counts, a step. Each is a message to every partner, its receipt, and two barriers."""
RANKS = [64, 256, 1024, 4096]


def branch_cost(particles, ranks):
    """The number of branches, and the seconds a step that a rank spends on the trunk above them."""
    shape = (*default_shape((1.0, 1.0), particles), 1)
    grid = make_root_grid((1.0, 1.0, math.inf), shape)
    counts = 1000 * (1 + SCATTER * np.random.default_rng(0).standard_normal(grid.count_boxes))
    top = make_top(grid.split, balanced_cuts(counts, grid.split, ranks), 0)
    cells = np.zeros(len(top.child), CELL)
    cells["child"], cells["mass"], cells["x"] = top.child, 1.0, np.arange(len(cells))
    timings = []
    for _ in range(5):
        started = time.perf_counter()
        weigh_parents(top.trunk, OpeningAngle(0.7, 0.5, 2.0), cells)
        timings.append(time.perf_counter() - started)
    # Placing the branches, and once a cycle placing and testing their bounds, each count as half of this.
    return len(top.branches), (1.5 + 1 / STEPS_A_CYCLE) * min(timings)


def imbalance(ring, per_rank, ranks):
    """The busiest rank's excess. Wakes fall on domains at random, so it goes as the largest of so many normal draws,
    and falls with the root of a domain's area.
    """
    rarity = math.log(ranks) / math.log(balance.RANKS)
    return (ring["imbalance"] - 1) * math.sqrt(rarity * ring["particles"] / balance.RANKS / per_rank)


def efficiency(measured, ring, per_rank, ranks):
    single, busiest = measured[0], measured[-1]
    scale = per_rank / (busiest["particles"] / busiest["ranks"])
    perimeter, work = math.sqrt(scale), single["kernel_cpu_seconds_per_step"] * scale
    branches, trunk_seconds = branch_cost(per_rank * ranks, ranks)
    rounds = busiest["collision_rounds_per_step"] * (1 + 0.1 * math.log2(max(scale, 1)))
    terms = {
        "borders": (busiest["kernel_cpu_seconds_per_step"] - single["kernel_cpu_seconds_per_step"]) * perimeter,
        "imbalance": imbalance(ring, per_rank, ranks) * work,
        "neighbour messages": (busiest["messages_per_step"] + rounds) * LATENCY
        + busiest["bytes_sent_per_step"] * perimeter / BANDWIDTH,
        "collective latency": (busiest["collectives_per_step"] + 1) * math.log2(ranks) * LATENCY,
        "swapping counts": SPARSE_SWAPS * (2 * busiest["partners"] + math.log2(ranks)) * LATENCY,
        "branches": branches * BRANCH_BYTES / NODE_BANDWIDTH + trunk_seconds,
    }
    shares = {name: round(seconds / work, 3) for name, seconds in terms.items()}
    return {
        "per_rank": per_rank,
        "ranks": ranks,
        "branch_count": branches,
        "modelled_efficiency": round(work / (work + sum(terms.values())), 2),
        **shares,
    }


def strong(name):
    """Each measured run's modelled seconds a step, and its speed-up over one rank."""
    rows, single = json.loads((RESULTS / f"scaling-{name}.json").read_text())["figures"], {}
    for row in rows:
        waits = (
            row["messages_per_step"]
            + row["collision_rounds_per_step"]
            + row["collectives_per_step"] * math.log2(row["ranks"])
        )
        seconds = row["kernel_cpu_seconds_per_step"] + waits * LATENCY + row["bytes_sent_per_step"] / BANDWIDTH
        row |= {
            "modelled_seconds": seconds,
            "modelled_speed_up": round(single.setdefault(row["size"], seconds) / seconds, 1),
        }
    return rows


def main():
    measured = json.loads((RESULTS / "scaling-weak.json").read_text())["figures"]
    measured = [row for row in measured if row["size"] == measured[0]["size"]]
    ring = json.loads((RESULTS / "balance-a-ring.json").read_text())["figures"]["static"]
    figure, (axes, other) = panels(2)
    rows = []
    for per_rank in (8_000, 50_000, 244_141):
        rows += (own := [efficiency(measured, ring, per_rank, ranks) for ranks in RANKS])
        axes.semilogx(RANKS, [row["modelled_efficiency"] for row in own], "o--", label=f"{per_rank:,} particles a rank")
    print(*rows, sep="\n")
    axes.set(xlabel="ranks", ylabel="modelled efficiency", ylim=(0, 1), title="weak scaling: modelled, not measured")
    for name in ("strong", "default"):
        rows += (runs := strong(name))
        for size in dict.fromkeys(row["size"] for row in runs):
            own = [(row["ranks"], row["modelled_speed_up"]) for row in runs if row["size"] == size]
            other.loglog(*zip(*own), "o--", label="a-ring as shipped" if name == "default" else f"{size:,} particles")
            print(name, size, own)
    other.set(xlabel="ranks", ylabel="modelled speed-up", title="strong scaling: modelled, not measured")
    save("model", rows)
    finish(figure, "model")


if __name__ == "__main__":
    main()
