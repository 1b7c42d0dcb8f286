"""Event-driven hard spheres against kinetic theory."""

import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.equilibria import QUANTITIES, mean_and_error, orbit_means, reference_rows, scenario_of


def gas(count, packing, restitution=1.0, dt=0.5):
    """Spheres of diameter and mass 1, at temperature 1."""
    side = (count * math.pi / 6 / packing) ** (1 / 3)
    settings = {"box.size": [side] * 3, "particles.packing_fraction": packing, "collisions.restitution": restitution}
    return rs.Scenario.load("granular-gas", settings | {"time.dt": dt})


def enskog_rate(packing):
    """Collisions a sphere in unit time, with Carnahan and Starling's pair correlation at contact."""
    return 24 * packing / math.sqrt(math.pi) * (1 - packing / 2) / (1 - packing) ** 3


def against_theory(count, packing, collisions_each):
    simulation = rs.Simulation(gas(count, packing, dt=5 / enskog_rate(packing)), threads=1)
    energy = simulation.measure()["energy"]
    simulation.run(6)
    melting = simulation.measure()
    simulation.run(collisions_each // 5)
    row = simulation.measure()
    pressure = 6 * packing / math.pi * (1 + packing + packing**2 - packing**3) / (1 - packing) ** 3
    return {
        "pressure_error": row["pressure"] / pressure - 1,
        "rate_error": row["collision_rate"] / enskog_rate(packing) - 1,
        "energy_error": row["energy"] / energy - 1,
        "max_overlap": max(row["max_overlap"], melting["max_overlap"]),
        "collisions": simulation.performance()["collisions"],
    }


def agrees(found):
    is_exact = abs(found["energy_error"]) < 1e-11 and found["max_overlap"] < 1e-9
    return is_exact and abs(found["pressure_error"]) < 0.01 and abs(found["rate_error"]) < 0.02


def equation_of_state():
    figures = {packing: against_theory(10_976, packing, 160) for packing in (0.1, 0.3, 0.4)}
    return all(agrees(found) and found["collisions"] > 1e6 for found in figures.values()), figures


def cooling(count, restitution=0.9, packing=0.1):
    """Times, temperatures and Haff's law, until the gas has cooled tenfold."""
    haff_time = 6 / ((1 - restitution**2) * enskog_rate(packing))
    melted = rs.Simulation(gas(count, packing), threads=1)
    melted.run(20)
    simulation, rows = (
        rs.Simulation(gas(count, packing, restitution, haff_time / 10), particles=melted.gather(), threads=1),
        [],
    )
    simulation.run(22, callback=lambda s: rows.append((s.time, s.measure()["energy"] / (1.5 * count))))
    times, temperatures = np.transpose(rows)
    return times, temperatures, (1 + times / haff_time) ** -2


def haff():
    times, temperatures, law = cooling(10_976)
    figure, (axes,) = panels(1)
    axes.semilogy(times, temperatures, "o", ms=3, label="simulated")
    axes.semilogy(times, law, label="Haff's law, with Enskog's rate")
    axes.set(xlabel="time", ylabel="temperature", title="restitution 0.9, packing fraction 0.1")
    finish(figure, "haff")
    worst = np.abs(temperatures / law - 1).max()
    return worst < 0.03, {"worst_error": worst}


def events_against_overlaps():
    row, figures = reference_rows()["const-tau0.5"], {}
    runs = {
        "event": {"collisions.model": "event", "time.steps_per_orbit": 200},
        "overlap": {"time.steps_per_orbit": 3000},
    }
    for name, settings in runs.items():
        means = orbit_means(scenario_of(row, settings), 6, 20)
        figures[name] = {quantity: np.round(mean_and_error(means[quantity]), 4).tolist() for quantity in QUANTITIES[:5]}
    figures["largest_difference"] = max(
        abs(figures["event"][q][0] / figures["overlap"][q][0] - 1) for q in QUANTITIES[:5]
    )
    return figures["largest_difference"] < 0.05, figures


CASES = [equation_of_state, haff, events_against_overlaps]
