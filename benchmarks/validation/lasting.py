"""Hard spheres with `collisions.lasting`."""

import itertools
import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.reference.equilibria import mean_and_error, orbit_means

LASTING = {"collisions.lasting": True}
FREE_FALL = math.sqrt(3 * math.pi / (32 * 0.6 / (4 / 3 * math.pi)))
"""Of a packed pile of unit spheres of unit mass, with G = 1."""
SEEDS = 1, 2, 3, 4
RINGS = {
    "dense": (
        {"physics.G": 0.0, "physics.omega_z": 3.6, "gravity.far_field": False, "box.size": [40.0, 40.0]}
        | {"particles": {"generator": "ring_patch", "optical_depth": 2.0, "radius": 1.0, "density": 1.0}},
        10,
    ),
    "wakes": ({"particles.hill_ratio": 0.7, "box.size": [100.0, 100.0]}, 20),
    "clumps": ({"particles.hill_ratio": 1.05, "box.size": [160.0, 160.0]}, 30),
}


def worst_overlaps(particles):
    """Each particle's deepest, over the smaller radius, by brute force along x and without the images."""
    particles = particles[np.argsort(particles.position[:, 0])]
    position, radius, worst = particles.position, particles.radius, np.zeros(len(particles))
    for gap in itertools.count(1):
        apart, touching = position[gap:] - position[:-gap], radius[gap:] + radius[:-gap]
        if not np.any(apart[:, 0] < 2 * radius.max()):
            return worst
        depth = (touching - np.linalg.norm(apart, axis=1)) / np.minimum(radius[gap:], radius[:-gap])
        for side in (worst[gap:], worst[:-gap]):
            np.maximum(side, depth, out=side)


def lasting_overlaps():
    """`a-ring` as it is, and at the density of solid ice for 10 orbits, looked at twice an orbit."""
    figures = {}
    for density, orbits in ((450.0, 3), (900.0, 10)):
        scenario = rs.Scenario.load("a-ring", {"particles.density": density})
        simulation, seen = rs.Simulation(scenario, threads=1), []
        simulation.run(orbits=orbits, callback=lambda s, seen=seen: seen.append(worst_overlaps(s.gather())), every=500)
        figures[f"density {density:g}"] = {"of_99%": np.quantile(seen, 0.99, axis=1).max(), "deepest": np.max(seen)}
    return all(figure["of_99%"] < 0.01 and figure["deepest"] < 1 for figure in figures.values()), figures


def against_events(name):
    """Clumps outlast many orbits, and move all the averages together. So the errors come from the spread of seeds."""
    settings, orbits = RINGS[name]
    ours, oracle = (_seed_means(settings | model, orbits) for model in (LASTING, {"collisions.model": "event"}))
    viscosities = [key for key in ("nu_trans", "nu_coll", "nu_grav") if ours[key].any()]
    figures = {"dissipation_over_heating": ours["heating"].mean() / sum(ours[key].mean() for key in viscosities)}
    passed = abs(figures["dissipation_over_heating"] - 1) < 0.05
    for key in ("sigma_x", "sigma_y", "sigma_z", *viscosities):
        (found, error), (wanted, its_error) = mean_and_error(ours[key]), mean_and_error(oracle[key])
        passed &= abs(found - wanted) <= 0.02 * abs(wanted) + 3 * math.hypot(error, its_error)
        figures[key] = np.round([found, error, wanted, its_error], 4).tolist()
    return passed, figures


def _seed_means(settings, orbits):
    runs = [orbit_means(rs.Scenario.load("viscosity", settings | {"seed": seed}), 4, orbits, 25) for seed in SEEDS]
    return {key: np.array([run[key].mean() for run in runs]) for key in runs[0]}


def lasting_dense():
    """No gravity, optical depth 2 and a vertical frequency of 3.6, against event-driven spheres."""
    return against_events("dense")


def lasting_wakes():
    return against_events("wakes")


def lasting_clumps():
    return against_events("clumps")


def loose_ball(count, spin=0.0, **collisions):
    """A scenario and its particles, which turn at the rate `spin`."""
    half = math.ceil((count / 4) ** (1 / 3)) + 1
    lattice = 2.3 * np.array(list(itertools.product(range(-half, half + 1), repeat=3)), float)
    lattice += np.random.default_rng(0).uniform(-0.14, 0.14, lattice.shape)
    ball, axis = lattice[np.argsort(np.linalg.norm(lattice, axis=1))[:count]], np.array([0.0, 0.0, spin])
    contacts = {"lasting": True, "restitution": 0.5} | collisions
    scenario = rs.Scenario.from_dict({"physics.G": 1.0, "time.dt": FREE_FALL / 100, "collisions": contacts})
    return scenario, rs.Particles(position=ball, velocity=np.cross(axis, ball), radius=1.0, mass=1.0)


def settled_pile(count, spin=0.0, **collisions):
    """A loose ball that has fallen together for 15 free-fall times."""
    scenario, particles = loose_ball(count, spin, **collisions)
    simulation = rs.Simulation(scenario, particles=particles, threads=1)
    simulation.run(1500)
    return simulation


def size_and_spin(particles):
    position, velocity = (values - values.mean(axis=0) for values in (particles.position, particles.velocity))
    own = 0.0 if particles.spin is None else 0.4 * particles.spin[:, 2].sum()
    return math.sqrt(position.var(axis=0).sum()), np.cross(position, velocity)[:, 2].sum() + own


def lasting_piles(count=10_000, free_falls=100):
    """A smooth pile at rest, and a rough one that spins at half the rate at which it would shed."""
    figures = {}
    for name, settings in {
        "smooth": {},
        "rough": {"spin": 0.3, "tangential_restitution": 0.5, "friction": 0.5},
    }.items():
        simulation, seen = settled_pile(count, **settings), []
        simulation.run(
            100 * free_falls, callback=lambda s, seen=seen: seen.append(size_and_spin(s.gather())), every=100
        )
        sizes, spins = np.transpose(seen)
        figures[name] = {"size": np.ptp(sizes) / sizes[0], "deepest": worst_overlaps(simulation.gather()).max()}
    figures["rough"]["angular_momentum"] = np.ptp(spins) / spins[0]
    return all(change < 0.01 for pile in figures.values() for key, change in pile.items() if key != "deepest"), figures


CASES = [lasting_overlaps, lasting_dense, lasting_wakes, lasting_clumps, lasting_piles]
