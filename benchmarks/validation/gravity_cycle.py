"""Gravity that is found once in several steps, against gravity at every step."""

import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import direct_sum, force_error
from benchmarks.reference.equilibria import QUANTITIES, orbit_means
from benchmarks.reference.peer import Rebound
from benchmarks.reference.rings import WAKES, wakes_state

AUTO = {"gravity.every": "auto"}
SEEDS = 4


def held_and_true_forces(simulation, steps, targets):
    """Return the means over some steps of the kicks' accelerations, and of direct sums at those steps' middles.

    Both are for the first particles in id order. The simulation must have one rank, and lasting contacts.
    """
    held, true, scenario, store = [], [], simulation.scenario, simulation._space.store
    for _ in range(steps):
        middle = simulation.gather()
        middle.position += 0.5 * scenario.dt * middle.velocity
        true.append(direct_sum(scenario, middle, simulation.time + 0.5 * scenario.dt, np.arange(targets)))
        simulation.step()
        held.append(store.acceleration.values[:, np.argsort(store.view().id)[:targets]].T)
    return np.mean(held, axis=0), np.mean(true, axis=0)


def cycle_forces():
    """The A ring's wakes, once lasting contacts have lifted its spheres out of each other. The tree's error counts."""
    scenario = rs.Scenario.load(WAKES, AUTO | {"collisions.lasting": True, "output.diagnostics_every": 0})
    simulation = rs.Simulation(scenario, particles=wakes_state(), threads=1)
    simulation.run(396)
    ours = [force_error(*held_and_true_forces(simulation, 6, 1000)) for _ in range(3)]
    state, rows = simulation.gather(), np.arange(1000)
    theirs = force_error(Rebound(scenario, state, 0.7).accelerations()[rows], direct_sum(scenario, state, rows=rows))
    return max(ours) < theirs, {"force_errors": ours, "rebound_force_error": theirs}


def _against_every_step(settings, settle, orbits):
    """The errors come from the spread of the seeds' means."""
    figures, passed, runs = {}, True, []
    for every in ("auto", 1):
        changes = [settings | {"gravity.every": every, "seed": seed} for seed in range(1, SEEDS + 1)]
        runs.append([orbit_means(rs.Scenario.load("viscosity", each), settle, orbits, 25) for each in changes])
    held, plain = ({key: np.array([run[key].mean() for run in seeds]) for key in seeds[0]} for seeds in runs)
    for key in QUANTITIES:
        error = math.sqrt((held[key].var(ddof=1) + plain[key].var(ddof=1)) / SEEDS) / plain[key].mean()
        ratio = held[key].mean() / plain[key].mean()
        figures[key], passed = [round(ratio, 3), round(error, 3)], passed and abs(ratio - 1) <= 0.02 + 3 * error
    balances = [means["heating"].sum() / sum(means[key].sum() for key in QUANTITIES[3:]) for means in (held, plain)]
    return passed and abs(balances[0] - 1) < 0.02, figures | {"dissipation_over_heating": balances}


def cycle_wakes():
    return _against_every_step({"particles.hill_ratio": 0.72, "box.size": [110.0, 110.0]}, 4, 20)


def cycle_clumps():
    return _against_every_step({"particles.hill_ratio": 1.05, "box.size": [160.0, 160.0]}, 4, 16)


CASES = [cycle_forces, cycle_wakes, cycle_clumps]
