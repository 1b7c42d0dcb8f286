"""These estimates give the step that a warning recommends.

What a run measures on too long a step understates the fault, as spheres miss each other and orbits come apart. Each
estimate therefore has a wide margin, and is also held to the times that the particles' sizes, densities and orbits set.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.scenario.schema import DEFAULT_STEPS_PER_ORBIT, Scenario

_LEAST_CUT = 4.0
_RADII_A_STEP, _FREE_FALLS_A_STEP, _PASSAGES_A_STEP = 0.05, 0.02, 0.1
_ENERGY_ERROR_AIMED_AT = 1e-3
_MOST_ORBITS = 1000


class Extremes(NamedTuple):
    """These extremes of a job's first state limit its step."""

    least_radius: float = math.inf
    most_compact: float = 0.0
    """This is the largest mass over radius cubed."""
    briefest_passage: float = math.inf
    """This is the least time in which a body at pericentre moves by its distance from the primary."""

    @classmethod
    def of(cls, particles: Particles, scenario: Scenario, comm: Comm) -> "Extremes":
        is_solid = particles.radius**3 > 0
        if particles.collisionless is not None:
            is_solid &= ~particles.collisionless
        radius, mass = particles.radius[is_solid], particles.mass[is_solid]
        radii, densities = zip(*comm.allgather((radius.min(initial=math.inf), np.max(mass / radius**3, initial=0.0))))
        return cls(float(min(radii)), float(max(densities)), _briefest_passage(particles, scenario, comm))


def _briefest_passage(particles: Particles, scenario: Scenario, comm: Comm) -> float:
    """Return the briefest passage of pericentre, if a few bodies orbit one that has at least half of the mass."""
    if scenario.is_rotating or not 1 < comm.total(len(particles)) <= _MOST_ORBITS:
        return math.inf
    bodies = concatenate(comm.allgather(Particles(**particles.arrays())))
    bodies = bodies[np.lexsort((bodies.id, -bodies.mass))]
    G, primary = scenario.physics.G, bodies[0]
    if not 0 < G * bodies.mass.sum() <= 2 * G * primary.mass[0]:
        return math.inf
    mu, position, velocity = G * bodies.mass.sum(), *(v[1:] - v[0] for v in (bodies.position, bodies.velocity))
    with np.errstate(all="ignore"):
        normal, outward = np.cross(position, velocity), position / np.linalg.norm(position, axis=1)[:, None]
        e = np.linalg.norm(np.cross(velocity, normal) / mu - outward, axis=1)
        pericentre = np.square(normal).sum(axis=1) / (mu * (1 + e))
        nearest = np.maximum(pericentre, max(primary.radius[0], scenario.gravity.softening))
        times = np.sqrt(nearest**3 / (mu * (1 + e)))
    return float(times[times > 0].min(initial=math.inf))


def for_contacts(scenario: Scenario, row: dict[str, float], extremes: Extremes) -> str:
    """Return the remedy for hard spheres that meet too often in a step, or sink."""
    speed = math.hypot(*(row.get(f"sigma_{axis}", 0.0) for axis in "xyz"))
    G = scenario.physics.G if scenario.has_gravity else 0.0
    steps_in_unit_time = [
        _LEAST_CUT * row["collision_rate"],
        speed / (_RADII_A_STEP * extremes.least_radius),
        math.sqrt(G * extremes.most_compact) / _FREE_FALLS_A_STEP,
        DEFAULT_STEPS_PER_ORBIT / (scenario.period or math.inf),
    ]
    return shortened(scenario, max(_LEAST_CUT, *(rate * scenario.dt for rate in steps_in_unit_time)))


def for_energy(scenario: Scenario, row: dict[str, float], error: float, extremes: Extremes) -> str:
    """Return the remedy for an error in the energy, which grows with time unless the integrator is symplectic."""
    scheme, end = scenario.scheme, scenario.end
    if not scheme.is_symplectic and end is not None:
        error *= end.step / max(row["step"], 1)
    by_order = (error / _ENERGY_ERROR_AIMED_AT) ** (1 / scheme.order)
    by_passage = 0.0 if scenario.time.tolerance else scenario.dt / (_PASSAGES_A_STEP * extremes.briefest_passage)
    return shortened(scenario, max(_LEAST_CUT, by_order, by_passage))


def shortened(scenario: Scenario, cut: float) -> str:
    """Return the settings, in the keys that the scenario uses, for a step at least `cut` times shorter."""
    time, cut = scenario.time, min(cut, 1e12)
    if time.dt:
        remedy = f"lower time.dt to {_round_below(time.dt / cut):g}"
    else:
        steps = (time.steps_per_orbit or DEFAULT_STEPS_PER_ORBIT) * cut
        remedy = f"raise time.steps_per_orbit to {1 / _round_below(1 / steps):.0f}"
    # A variable step goes as the square root of the tolerance.
    return remedy + (f" and set time.tolerance to {_round_below(time.tolerance / cut**2):g}" if time.tolerance else "")


def _round_below(value: float) -> float:
    """Return the nearest number at or below a value that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return power * max(digit for digit in (1, 2, 5) if digit * power <= value * (1 + 1e-8))
