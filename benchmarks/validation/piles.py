"""Rubble piles of rough, sticky grains. Units are G, and a grain's radius and density."""

import math

import numpy as np

import ringsim_mpi as rs
from benchmarks.reference.granular_peer import pile_in_a_trap
from benchmarks.validation.ice import GRAVEL, MODELS
from ringsim_mpi.collisions.soft.springs import spring_of

PACKING, RADIUS, SEEDS = 0.61, 10.0, (1, 2, 3, 4)
SHEDDING_RATE = math.sqrt(4 / 3 * math.pi * PACKING)
FREE_FALL = math.sqrt(3 * math.pi / (32 * PACKING))
MATERIALS = {
    "friction 0.05": {"collisions.friction": 0.05},
    "friction 1": {"collisions.friction": 1.0},
    "gravel": GRAVEL,
    "gravel, c = 1000": GRAVEL | {"collisions.cohesion": 1000.0},
    "gravel, c = 4000": GRAVEL | {"collisions.cohesion": 4000.0},
}
SHORTER_STEP = {("lasting", "gravel, c = 4000"): {"time.dt": FREE_FALL / 200}}
"""On the usual step, this pile draws the warning `bond-step`."""


def pile(model, semi_axes=(RADIUS,) * 3, **settings):
    grains = {"generator": "rubble_pile", "semi_axes": list(semi_axes), "radius": 1.0, "density": 1.0}
    basics = {"physics.G": 1.0, "time.dt": FREE_FALL / 100, "collisions.restitution": 0.5, "particles": grains}
    return rs.Scenario.from_dict(basics | MODELS[model] | settings)


def failing_rate(scenario, gain=0.01):
    """The spin, over the shedding rate, at which a pile that gains so much in a free fall has spread by 2%."""
    start = 5 * FREE_FALL

    def torque(particles, time):
        return np.cross([0.0, 0.0, gain * SHEDDING_RATE / FREE_FALL * (time > start)], particles.position)

    simulation, fastest = rs.Simulation(scenario, force=torque, threads=1), 0.0
    simulation.run(round(start / scenario.dt))
    first = row = simulation.measure()
    while row["clump_a"] * row["clump_b"] < 1.02**2 * first["clump_a"] * first["clump_b"]:
        if row["clump_mass"] < 0.9 * first["clump_mass"]:
            break
        simulation.run(25)
        row = simulation.measure()
        fastest = max(fastest, row["clump_spin"])
    return fastest / SHEDDING_RATE


def _slumping(settings, times):
    """A long pile that slumps in a round trap: the positions and spins at these times, ours and those of LAMMPS."""
    soft = {"physics.G": 0.0, "time.dt": 0.01, "collisions.impact_speed": 2.0, "collisions.steps_per_contact": 100}
    soft["collisions.damping"] = "constant"  # That is the dashpot of LAMMPS.
    scenario = pile("soft", (9.0, 5.0, 4.0), **soft | settings)
    simulation, ours = rs.Simulation(scenario, force=lambda particles, time: -particles.position, threads=1), []
    start, spring = simulation.gather(), spring_of(scenario.collisions, scenario.collisions.impact_speed)
    theirs = list(pile_in_a_trap(start, spring, scenario.collisions, 1e-4, times))
    for time in times:
        simulation.run(round((time - simulation.time) / scenario.dt))
        ours.append((simulation.gather().position, simulation.gather().spin))
    return start.position, ours, theirs


def _length(position):
    return math.sqrt(5 * np.linalg.eigvalsh(np.cov(position.T)).max())


def pile_against_lammps():
    """Each grain is compared early, before chaos parts the two, and the pile's length once it has come to rest.

    The former is without dashpots and twisting, where the laws differ at the limit. LAMMPS leaves a slipping spring
    the dashpot's force too, and lets a twisting torque at its limit oppose the rate and not the spring.
    """
    figures, slight = {}, {"collisions.rolling_friction": 0.2, "collisions.twisting_friction": 0.2}
    alike = {"collisions.restitution": 1.0, "collisions.twisting_friction": 0.0}
    for name, settings in {"free": MATERIALS["friction 1"], "slight": GRAVEL | slight, "gravel": GRAVEL}.items():
        start, ((position, spin),), ((wanted, its_spin),) = _slumping(settings | alike, [0.3])
        miss, moved = (np.linalg.norm(position - other, axis=1) for other in (wanted, start))
        _, *ends = _slumping(settings, [20.0])
        figures[name] = {
            "worst_miss": miss.max() / np.median(moved),
            "spins": np.linalg.norm(spin - its_spin) / np.linalg.norm(its_spin),
            "lengths": [_length(start), *(_length(end[0][0]) for end in ends)],
        }
    misses = [
        (each["worst_miss"], each["spins"], each["lengths"][1] / each["lengths"][2] - 1) for each in figures.values()
    ]
    return np.all(np.abs(misses) < [0.01, 0.02, 0.05]), figures


def continuum_rate(friction_angle, cohesion):
    """A sphere's failing spin over its shedding rate, from the criterion of Holsapple (2007), for a bulk cohesion."""
    sine, cosine = math.sin(friction_angle), math.cos(friction_angle)
    return math.sqrt((2 * sine + 10 * cohesion * cosine / (PACKING * (RADIUS * SHEDDING_RATE) ** 2)) / (1 + sine))


def _mean_rate(model, settings):
    return np.mean([failing_rate(pile(model, seed=seed, **settings)) for seed in SEEDS])


def spin_up():
    """Each rate is the mean of four piles, as those of one cohesive material scatter by up to 4%.

    The continuum estimate takes the friction angle that gravel shows without cohesion, and c/88 as bulk cohesion.
    """
    rates = {
        model: [_mean_rate(model, each | SHORTER_STEP.get((model, name), {})) for name, each in MATERIALS.items()]
        for model in MODELS
    }
    angles = [math.asin(rate**2 / (2 - rate**2)) for rate in rates["soft"][:3]]
    cohesions = [material.get("collisions.cohesion", 0.0) for material in MATERIALS.values()]
    continuum = [continuum_rate(angles[2], cohesion / 88) for cohesion in cohesions[3:]]
    rises, ratios = (
        all(np.all(np.diff(each) > 0) for each in rates.values()),
        np.divide(rates["lasting"], rates["soft"]),
    )
    figures = rates | {"friction_angles": np.degrees(angles).tolist(), "continuum": continuum}
    return rises and np.all(np.abs(ratios - 1) < 0.1), figures


def fragments(model, seed, settings):
    """The masses of the comet's fragments that have at least 2% of it, over its own."""
    contacts = MODELS[model] if settings or model == "soft" else {}
    scenario = rs.Scenario.load(
        "comet-breakup", contacts | settings | {"seed": seed, "particles.radius": 70.0, "time.end": 6e4}
    )
    simulation = rs.Simulation(scenario, threads=1)
    simulation.run(scenario.total_steps)
    end = simulation.gather()
    shares = rs.analysis.clumps(rs.Snapshot(simulation.scenario, simulation.steps, simulation.time, end, None)).mass
    shares /= end.mass[1:].sum()
    return shares[shares > 0.02]


def comet():
    """Three seeds of `comet-breakup` with 750 grains, for each material."""
    materials = {"smooth": {}, "gravel": GRAVEL, "gravel, c = 1000 Pa": GRAVEL | {"collisions.cohesion": 1000.0}}
    counts = {
        model: {name: [len(fragments(model, seed, each)) for seed in (1, 2, 3)] for name, each in materials.items()}
        for model in MODELS
    }
    means = np.mean([list(each.values()) for each in counts.values()], axis=2)
    return np.all(np.diff(means) < 0) and np.all(means[:, 2] == 1), counts


CASES = [pile_against_lammps, spin_up, comet]
