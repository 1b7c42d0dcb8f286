"""Cohesion, rolling and twisting at single contacts, against closed forms."""

import math

import numpy as np

import ringsim_mpi as rs

MODELS = {
    "lasting": {"collisions.lasting": True, "collisions.tangential_restitution": 0.0},
    "soft": {"collisions.model": "soft"},
}
GRAVEL = {"collisions.friction": 1.0, "collisions.rolling_friction": 1.05, "collisions.twisting_friction": 1.3}
ALONE = {"physics.G": 0.0, "gravity.method": "none", "time.dt": 0.01, "collisions.restitution": 0.5}
ALONE |= {"collisions.impact_speed": 1.0, "collisions.friction": 1.0, "output.diagnostics_every": 0}
RADII, MASSES, SHAPE, FLOOR = np.array([1.0, 2.0]), np.array([1.0, 5.0]), 0.6, 1e5


def pair(model, pull, gap=0.0, speed=0.0, force=None, **settings):
    """Two unequal spheres on the x axis, whose cohesion gives them the relative acceleration `pull`."""
    area = 4 * (SHAPE * RADII.prod() / RADII.sum()) ** 2
    laws = {"collisions.cohesion": pull * MASSES.prod() / MASSES.sum() / area, "collisions.shape_parameter": SHAPE}
    particles = rs.Particles(
        position=[[0, 0, 0], [RADII.sum() + gap, 0, 0]], velocity=[[speed, 0, 0], [0, 0, 0]], mass=MASSES, radius=RADII
    )
    scenario = rs.Scenario.from_dict(ALONE | MODELS[model] | laws | settings)
    return rs.Simulation(scenario, particles=particles, force=force, threads=1)


def parting_speed(simulation):
    return np.diff(simulation.gather().velocity[:, 0])[0]


def pull_off(model):
    """The force that parts a pair, over 4c(βR)². It rises slowly, from 0.95 of that."""

    def tension(time):
        return 0.95 * min(time, 1.0) + 0.01 * max(time - 1.0, 0.0)

    def force(particles, time):
        return np.outer(particles.id == 1, [tension(time), 0.0, 0.0])

    simulation = pair(model, 1.0, gap=-1e-4, force=force)
    simulation.run(300)
    at_rest = parting_speed(simulation)
    while parting_speed(simulation) < at_rest + 2e-4 and simulation.time < 20:
        simulation.run(5)
    return tension(simulation.time)


def sticking_speed(model, pull, **settings):
    """The fastest impact after which a pair stays together, by bisection."""
    slow, fast = 1e-3, 10.0
    for _ in range(11):
        speed = math.sqrt(slow * fast)
        simulation = pair(model, pull, gap=0.0137 * speed, speed=speed, **settings)
        simulation.run(round(2 / simulation.scenario.dt) + 5)
        gap = np.diff(simulation.gather().position[:, 0])[0] - RADII.sum()
        slow, fast = (speed, fast) if gap < 1e-4 else (slow, speed)
    return math.sqrt(slow * fast)


def soft_sticking(restitution):
    """The sticking speed over K F/√(kμ), with K from the motion under a constant pull, if no dashpot pulls."""
    factor, spring = {0.9: 0.722, 0.8: 1.183, 0.5: 3.492}[restitution], 1.0 / 0.02
    settings = {"collisions.restitution": restitution, "collisions.spring": "schwartz", "time.dt": 0.1}
    return sticking_speed("soft", 2.0, **settings) / (factor * 2.0 / spring)


def on_a_floor(model, slope=0.0, spin=0.0, **settings):
    """A unit sphere under unit gravity, which tilts to the `slope` within the first unit of time."""

    def weight(particles, time):
        angle = math.atan(slope) * math.sin(0.5 * math.pi * min(time, 1.0)) ** 2
        return np.outer(particles.id == 1, [math.sin(angle), 0.0, -math.cos(angle)])

    height = 1.0 - 5e-4 * (model == "soft")
    particles = rs.Particles(
        position=[[0, 0, -FLOOR], [0, 0, height]], mass=[1e15, 1.0], radius=[FLOOR, 1.0], spin=[[0, 0, 0], [0, 0, spin]]
    )
    laws = GRAVEL | {"collisions.rolling_friction": 0.5, "collisions.shape_parameter": SHAPE}
    scenario = rs.Scenario.from_dict(ALONE | MODELS[model] | laws | settings)
    return rs.Simulation(scenario, particles=particles, force=weight, threads=1)


def rates(simulation):
    """The sphere's acceleration down the slope, and that of its spin about the normal, once it has settled."""
    simulation.run(300)
    before = simulation.gather()
    simulation.run(100)
    after = simulation.gather()
    return (after.velocity - before.velocity)[1, 0], (after.spin - before.spin)[1, 2]


def rolling(model):
    """Each figure is over its closed form. The slope at which rolling begins is found from two just above it."""
    least, slopes = 0.5 * SHAPE, 0.5 * SHAPE * np.array([0.98, 1.02, 1.06, 2.0])
    at_rest, slight, more, steep = (rates(on_a_floor(model, slope))[0] for slope in slopes)
    angle = math.atan(slopes[3])
    return {
        "slope": (slopes[1] - slight * (slopes[2] - slopes[1]) / (more - slight)) / least,
        "acceleration": steep / (5 / 7 * (math.sin(angle) - least * math.cos(angle))),
        "holds_below": 1 + at_rest / slight,
        "twisting": -rates(on_a_floor(model, spin=10.0))[1] / (1.3 * SHAPE / 0.4),
    }


def ice_laws():
    figures = {model: {"pull_off": pull_off(model), **rolling(model)} for model in MODELS}
    passed = all(abs(ratio - 1) < 0.02 for ratios in figures.values() for ratio in ratios.values())
    sticking = {restitution: soft_sticking(restitution) for restitution in (0.9, 0.8, 0.5)}
    return passed and all(abs(ratio - 1) < 0.03 for ratio in sticking.values()), figures | {"sticking": sticking}


CASES = [ice_laws]
