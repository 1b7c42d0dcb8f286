"""Soft spheres."""

import itertools
import subprocess
import sys

import numpy as np

import ringsim_mpi as rs
from benchmarks.common import RESULTS
from benchmarks.figures import finish, panels
from benchmarks.reference.equilibria import QUANTITIES, mean_and_error, orbit_means, reference_rows, scenario_of

RESTITUTIONS = (0.2, 0.5, 0.7, 0.9)
LONG_STEPS = (1.0, 0.5, 0.1, 0.05, 0.025)
RADII = (1e-7, 3e-8, 1e-8)
RATIOS = (1, 3, 10, 100, 1000)
SPEEDS = (3e-8, 1e-7, 3e-7, 1e-6, 3e-6)
GRID = list(itertools.product(RESTITUTIONS, LONG_STEPS, RADII, RATIOS, SPEEDS))
"""Rotter (2023), section 4.2.2, with two larger size ratios."""


def head_on(restitution, dt, radius, ratio, speed, gap=0.37, **settings):
    """The restitution and the deepest overlap of one impact, each over its target. `gap` is in smaller radii."""
    small = radius / ratio
    pair = rs.Particles(
        position=[[-radius, 0, 0], [small * (1 + gap), 0, 0]],
        velocity=[[speed / 2, 0, 0], [-speed / 2, 0, 0]],
        radius=[radius, small],
        mass=[radius**3, small**3],
    )
    contacts = {"model": "soft", "restitution": restitution, "impact_speed": speed} | settings
    scenario = rs.Scenario.from_dict(
        {"physics.G": 0.0, "time.dt": dt, "box.root_boxes": [2, 2], "collisions": contacts}
    )
    simulation = rs.Simulation(scenario, particles=pair, threads=1)
    simulation.run(int((gap + 0.5 + 15 * scenario.collisions.blend) * small / speed / dt) + 1)
    deepest, velocity = simulation.measure()["max_overlap"], simulation.gather().velocity[:, 0]
    return (velocity[1] - velocity[0]) / speed / restitution, deepest / scenario.collisions.overlap


def impacts():
    """The whole grid with `rotter` and the default sub-steps."""
    restitutions, overlaps = np.transpose([head_on(*case) for case in GRID]) - 1
    figures = {
        "cases": len(GRID),
        "worst_restitution_error": np.abs(restitutions).max(),
        "overlap_errors": [overlaps.min(), overlaps.max()],
    }
    return figures["worst_restitution_error"] < 0.02 and np.abs(overlaps).max() < 0.25, figures


def springs():
    """The error in restitution against steps a contact, as the root mean square over restitutions and phases."""
    counts, figures = [2, 3, 5, 7, 10, 15, 20, 40, 80], {}
    figure, axes = panels(2)
    cases = [(e, 0.1 * 2 ** (k / 6), 1e-8, 3, 3e-7, 0.37 + 0.003 * k) for e in RESTITUTIONS for k in range(6)]
    for panel, blend in zip(axes, (0.0, 0.01)):
        for spring in ("rotter", "lewis", "schwartz"):
            errors = [
                np.sqrt(
                    np.mean(
                        [
                            (head_on(*case, spring=spring, damping="constant", blend=blend, steps_per_contact=n)[0] - 1)
                            ** 2
                            for case in cases
                        ]
                    )
                )
                for n in counts
            ]
            panel.loglog(counts, errors, "o-", ms=3, label=spring)
            figures[f"{spring}, blend {blend}"] = dict(zip(counts, np.round(errors, 4)))
        panel.set(
            xlabel="steps_per_contact", ylabel="relative error in restitution", title=f"blend = {blend}", ylim=(1e-5, 2)
        )
    finish(figure, "springs")
    return figures["rotter, blend 0.0"][80] < figures["rotter, blend 0.0"][10] / 20, figures


def soft_against_hard():
    """A ring without gravity, as hard spheres' steps shrink and soft spheres stiffen."""
    row, figures = reference_rows()["const-tau0.5"], {}
    runs = {f"hard, {n} steps an orbit": {"time.steps_per_orbit": n} for n in (1000, 3000)}
    runs |= {
        f"soft, overlap {x}": {"collisions.model": "soft", "collisions.overlap": x, "time.steps_per_orbit": 500}
        for x in (0.02, 0.005)
    }
    for name, settings in runs.items():
        means = orbit_means(scenario_of(row, settings), 6, 20)
        figures[name] = {quantity: np.round(mean_and_error(means[quantity]), 4).tolist() for quantity in QUANTITIES[:5]}
    hard, soft = figures["hard, 3000 steps an orbit"], figures["soft, overlap 0.005"]
    figures["largest_difference"] = max(abs(soft[name][0] / hard[name][0] - 1) for name in hard)
    return figures["largest_difference"] < 0.05, figures


def rubble_pile(count=300, free_falls=100):
    """A ball of rough spheres falls together, settles for 15 free-fall times, and must then keep its size."""
    lattice = 2.3 * np.array(list(itertools.product(range(-5, 6), repeat=3)), float)
    lattice += np.random.default_rng(0).uniform(-0.1, 0.1, lattice.shape)
    ball = lattice[np.argsort(np.linalg.norm(lattice, axis=1))[:count]]
    free_fall = np.sqrt(3 * np.pi / (32 * 0.6 / (4 / 3 * np.pi)))  # At the density of a packed pile.
    contacts = {"model": "soft", "restitution": 0.5, "friction": 0.5}
    scenario = rs.Scenario.from_dict(
        {"physics.G": 1.0, "time.dt": free_fall / 30, "gravity.method": "direct", "collisions": contacts}
    )
    simulation, sizes = (
        rs.Simulation(scenario, particles=rs.Particles(position=ball, radius=1.0, mass=1.0), threads=1),
        [],
    )
    simulation.run(15 * 30)
    simulation.run(
        30 * free_falls, callback=lambda s: sizes.append(np.sqrt(s.particles.position.var(axis=0).sum())), every=30
    )
    change, overlap = np.ptp(sizes) / sizes[0], simulation.measure()["max_overlap"]
    return change < 0.005 and overlap < 0.06, {"size": sizes[0], "relative_change": change, "max_overlap": overlap}


def soft_ring():
    """`a-ring` with soft spheres for 10 orbits on 2 ranks. Takes half an hour."""
    folder = RESULTS / "soft-ring"
    settings = ["--set", "collisions.model=soft", "--set", "output.diagnostics_every=50", "--orbits", "10"]
    settings += ["--set", "collisions.steps_per_contact=10"]
    words = ["mpirun", "-n", "2", sys.executable, "-m", "ringsim_mpi", *settings, "--output", folder, "--overwrite"]
    subprocess.run(words, check=True)
    return judge_soft_ring(folder)


def judge_soft_ring(folder):
    deepest = np.genfromtxt(folder / "diagnostics.csv", delimiter=",", names=True)["max_overlap"].max()
    overlaps = np.concatenate([_overlaps(rs.read_snapshot(path).particles) for path in folder.glob("snapshot_*.h5")])
    figures = {
        "deepest_ever": deepest,
        "contacts_sampled": len(overlaps),
        "share_under_2_percent": np.mean(overlaps < 0.02),
    }
    return deepest < 0.06 and figures["share_under_2_percent"] >= 0.99, figures | {
        "percentile_99": np.quantile(overlaps, 0.99)
    }


def _overlaps(particles):
    """Of the pairs inside the box, over the smaller radius."""
    particles, found = particles[np.argsort(particles.position[:, 1])], []
    position, radius = particles.position, particles.radius
    for step in range(1, len(radius)):
        apart = position[step:] - position[:-step]
        if apart[:, 1].min() > 2 * radius.max():
            break
        depth = radius[step:] + radius[:-step] - np.sqrt(np.einsum("ij,ij->i", apart, apart))
        found.append((depth / np.minimum(radius[step:], radius[:-step]))[depth > 0])
    return np.concatenate(found)


CASES = [impacts, springs, soft_against_hard, rubble_pile, soft_ring]
