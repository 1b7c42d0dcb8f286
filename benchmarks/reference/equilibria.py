"""Steady rings of equal spheres: REBOUND's figures for them, and ours."""

import csv
import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.reference.rings import AS_REBOUND, DATA

QUANTITIES = ("sigma_x", "sigma_y", "sigma_z", "nu_trans", "nu_coll", "nu_grav")


def reference_rows():
    with (DATA / "ring_equilibria.csv").open() as file:
        return {row["case"]: row for row in csv.DictReader(file)}


def scenario_of(row, settings=None):
    side, omega = float(row["box_side"]), float(row["omega"])
    ring = {
        "physics": {"G": float(row["G"]), "omega": omega, "omega_z": omega * float(row["omega_z_over_omega"])},
        "box.size": [side, side],
        "particles": {"generator": "ring_patch", "radius": 1.0, "mass": float(row["mass"])},
        "particles.optical_depth": int(row["particles"]) * math.pi / side**2,
        "gravity.opening_angle": 0.5,
        "collisions.restitution": "bridges" if row["restitution"] == "bridges" else float(row["restitution"]),
    }
    return rs.Scenario.from_dict(AS_REBOUND | ring).replace(settings or {})


def orbit_means(scenario, settle, orbits, samples_an_orbit=50):
    """Each column's mean over each orbit after `settle`, in units of the radius, which must be 1, and Ω.

    `heating` is the dissipation over (9/4) Ω² M: in a steady ring, the total viscosity.
    """
    simulation, rows = rs.Simulation(scenario, threads=1), []
    simulation.run(orbits=settle)
    start = simulation.measure()
    every = scenario.steps_in(1) // samples_an_orbit
    simulation.run(orbits=orbits, callback=lambda s: rows.append(s.measure()), every=every)
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    means = {name: columns.get(name, 0 * columns["time"]).reshape(orbits, -1).mean(axis=1) for name in QUANTITIES}
    lost = np.diff([start["dissipated"], *columns["dissipated"].reshape(orbits, -1)[:, -1]]) / scenario.period
    means["heating"] = lost / (2.25 * scenario.omega**2 * simulation.particles.mass.sum())
    return {name: values / scenario.omega for name, values in means.items()}


def mean_and_error(values):
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))


def compare(row, means):
    """For each quantity: ours, our error, REBOUND's, and the miss over 4% plus three standard errors."""
    result = {}
    for name in QUANTITIES:
        (ours, error), theirs = mean_and_error(means[name]), float(row[name])
        if theirs:
            allowed = 0.04 * theirs + 3 * math.hypot(error, float(row[f"{name}_error"]))
            result[name] = [round(value, 4) for value in (ours, error, theirs, abs(ours - theirs) / allowed)]
    return result
