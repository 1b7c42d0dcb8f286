"""The three collision searches against N, in a square and in a long box (Rein & Liu 2012, figure 9)."""

import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.common import save, seconds_per_step
from benchmarks.figures import finish, panels
from benchmarks.reference.rings import AS_REBOUND
from benchmarks.speed import NO_GRAVITY

COUNTS = [1_000, 4_000, 16_000, 64_000, 256_000, 1_024_000]
MOST = {"direct": 16_000, "sweep": math.inf, "tree": math.inf}
AREA_A_PARTICLE = math.pi / NO_GRAVITY["particles.optical_depth"]
SHAPES = {"square box": lambda area: [math.sqrt(area)] * 2, "box 20 radii wide": lambda area: [area / 20, 20.0]}


def step_time(count, shape, search):
    settings = {"box.size": SHAPES[shape](count * AREA_A_PARTICLE), "box.root_boxes": None, "collisions.search": search}
    simulation = rs.Simulation(rs.Scenario.load("a-ring", NO_GRAVITY | AS_REBOUND | settings), threads=1)
    simulation.run(2)
    return seconds_per_step(simulation, 0.4)


def main():
    figure, axes = panels(2)
    figures = {}
    for panel, shape in zip(axes, SHAPES):
        for search, most in MOST.items():
            counts = [count for count in COUNTS if count <= most]
            seconds = [step_time(count, shape, search) for count in counts]
            exponent = round(np.polyfit(np.log(counts[1:]), np.log(seconds[1:]), 1)[0], 2)
            figures[f"{search}, {shape}"] = {"particles": counts, "seconds_per_step": seconds, "exponent": exponent}
            print(
                f"{search}, {shape}: time grows as N^{exponent}; ns a particle:",
                np.round(1e9 * np.divide(seconds, counts)),
            )
            panel.loglog(counts, np.reciprocal(seconds), "o-", label=f"{search}: $N^{{-{exponent}}}$")
        panel.set(xlabel="particles", ylabel="steps a second", title=shape)
    save("searches", figures)
    finish(figure, "searches")


if __name__ == "__main__":
    main()
