"""Steady rings."""

import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.equilibria import compare, mean_and_error, orbit_means, reference_rows, scenario_of

VISCOSITIES = ("nu_trans", "nu_coll", "nu_grav")


def equilibria():
    """Every row of REBOUND's table, and the balance of dissipation and viscous heating.

    Wakes can stay strong or weak for ten orbits, so rings with gravity pool four seeds.
    """
    figures, passed = {}, True
    for name, row in reference_rows().items():
        length, seeds = (int(row["settle_orbits"]), int(row["mean_orbits"])), range(1, 5 if float(row["G"]) else 2)
        runs = [orbit_means(scenario_of(row, {"seed": seed}), *length) for seed in seeds]
        means = {key: np.concatenate([run[key] for run in runs]) for key in runs[0]}
        balance = means["heating"].mean() / sum(means[part].mean() for part in VISCOSITIES)
        figures[name] = compare(row, means)
        passed &= all(miss <= 1 for *_, miss in figures[name].values())
        passed &= float(row["G"]) > 0 or abs(balance - 1) < 0.05
        figures[name]["dissipation_over_heating"] = round(balance, 4)
    return passed, figures


def viscosities():
    """Rein & Liu's figure 6: the three viscosities against r_h*, in a box of at least three Toomre wavelengths."""
    ratios, results = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0], []
    for ratio in ratios:
        side = max(80.0, 3 * 4 * math.pi**2 * 0.5 / math.pi * 12 * ratio**3)
        scenario = rs.Scenario.load("viscosity", {"particles.hill_ratio": ratio, "box.size": [side, side]})
        means = orbit_means(scenario, 3, 7, samples_an_orbit=25)
        results.append([mean_and_error(means[name]) for name in VISCOSITIES])
    values, errors = np.transpose(results, (2, 1, 0))
    figure, (axes,) = panels(1, 5.5, 4.2)
    for name, value, error in zip(("translational", "collisional", "gravitational"), values, errors):
        axes.errorbar(ratios, value, error, fmt="o-", capsize=2, label=name)
    axes.set(
        xlabel="$r_h^*$", ylabel="viscosity ($r^2\\Omega$)", yscale="log", title="optical depth 0.5, restitution 0.5"
    )
    finish(figure, "viscosities")
    # Collisions rule without wakes, and gravity's share grows steeply until it matches the translational one.
    trans, coll, grav = values
    passed = grav[0] < 0.1 * coll[0] and np.all(np.diff([trans, coll, grav]) > 0) and 0.5 < grav[3] / trans[3] < 2
    return passed, {"hill_ratio": ratios, **dict(zip(VISCOSITIES, np.round(results, 3).transpose(1, 0, 2).tolist()))}


CASES = [equilibria, viscosities]
