"""The viscosity and the clumps of `sticky-ring`, against its cohesion."""

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.equilibria import mean_and_error

COHESIONS = (0.0, 0.02, 0.1, 0.5, 2.5)
SOFT = {"collisions.model": "soft", "collisions.tangential_restitution": 1.0}
MODELS = {"lasting": {}, "soft": SOFT | {"time.steps_per_orbit": 1000}}
SETTLING, ORBITS = 2, 5


def clump_size(simulation):
    """The number of particles in the clump of an average particle. Only those that all but touch are joined."""
    state = rs.Snapshot(simulation.scenario, simulation.steps, simulation.time, simulation.gather(), None)
    counts = np.array([len(members) for members in rs.analysis.clumps(state, fewest=1, gap=5e-4).members])
    return (counts**2).sum() / counts.sum()


def sticky(model, cohesion):
    """Dissipation over heating allows for the energy that the motion about the mean flow has gained meanwhile."""
    settings = MODELS[model] | {"collisions.cohesion": cohesion, "box.size": [80.0, 80.0], "box.root_boxes": [4, 4]}
    scenario = rs.Scenario.load("sticky-ring", settings)
    simulation, rows, sizes = rs.Simulation(scenario, threads=1), [], []
    simulation.run(orbits=SETTLING)
    first, stored = simulation.measure(), _stored(simulation)
    for _ in range(4 * ORBITS):
        simulation.run(orbits=0.25, callback=lambda s: rows.append(s.measure()), every=10)
        sizes.append(clump_size(simulation))
    viscosity = np.reshape([row["nu_trans"] + row["nu_coll"] + row["nu_grav"] for row in rows], (ORBITS, -1)).mean(1)
    heating = 2.25 * scenario.omega**2 * simulation.particles.mass.sum() * viscosity.sum() * scenario.period
    return {
        "viscosity": mean_and_error(viscosity),
        "is_one_body": bool(min(sizes) == len(simulation.particles)),
        "clump": mean_and_error(np.reshape(sizes, (ORBITS, -1)).mean(axis=1)),
        "dissipation_over_heating": (rows[-1]["dissipated"] - first["dissipated"] + _stored(simulation) - stored)
        / heating,
    }


def _stored(simulation):
    own, omega = simulation.gather(), simulation.scenario.omega
    random = own.velocity + np.outer(own.position[:, 0], [0, 1.5 * omega, 0])
    per_mass = np.square(random).sum(1) + (omega * own.position[:, 2]) ** 2 + 0.4 * np.square(own.spin).sum(1)
    return 0.5 * own.mass @ per_mass


def sticky_ring():
    figures = {model: [sticky(model, cohesion) for cohesion in COHESIONS] for model in MODELS}
    figure, graphs = panels(2)
    for axes, name, label in zip(graphs, ("viscosity", "clump"), ("total viscosity (m²/s)", "particles in a clump")):
        for model, runs in figures.items():
            axes.errorbar(COHESIONS, *np.transpose([run[name] for run in runs]), fmt="o-", label=model)
        axes.set_xscale("symlog", linthresh=0.02, linscale=0.5)
        axes.set(xlabel="cohesion (Pa)", ylabel=label, yscale="log", xticks=COHESIONS)
        axes.xaxis.set_major_formatter("{x:g}")
    finish(figure, "sticky-ring")
    return all(abs(run["dissipation_over_heating"] - 1) < 0.02 for runs in figures.values() for run in runs), figures


CASES = [sticky_ring]
