"""A warning about a given step names two remedies: to leave the step to the program, or one that will do."""

import math

import numpy as np

from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.scenario.schema import Scenario

_LEAST_CUT = 2.0
_IMPACTS_AIMED_AT = 0.5
_ENERGY_ERROR_AIMED_AT = 1e-3
_PASSAGES_A_STEP, _MOST_ORBITS = 0.1, 1000


def briefest_passage(particles: Particles, scenario: Scenario, comm: Comm) -> float:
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


def for_contacts(scenario: Scenario, row: dict[str, float], longest: float) -> str:
    """Return the remedy for hard spheres that meet too often in a step, or sink. The pace would take `longest`."""
    return shortened(scenario, max(scenario.dt / longest, row["collision_rate"] * scenario.dt / _IMPACTS_AIMED_AT))


def for_energy(scenario: Scenario, row: dict[str, float], error: float, longest: float, passage: float) -> str:
    """Return the remedy for an error in the energy, which grows with time unless the integrator is symplectic.

    An orbit that has come apart no longer shows its pericentre, so the briefest `passage` is that of the first state.
    """
    scheme, end = scenario.scheme, scenario.end
    if not scheme.is_symplectic and end is not None:
        error *= end.step / max(row["step"], 1)
    by_order = (error / _ENERGY_ERROR_AIMED_AT) ** (1 / scheme.order)
    by_state = scenario.dt / min(longest, _PASSAGES_A_STEP * passage)
    return shortened(
        scenario, by_order if scenario.time.tolerance or scenario.time.adaptive else max(by_order, by_state)
    )


def shortened(scenario: Scenario, cut: float) -> str:
    """Return the settings, in the keys that the scenario uses, for a step at least `cut` times shorter."""
    time, cut = scenario.time, min(max(cut, _LEAST_CUT), 1e12)
    if time.adaptive:
        return f"set time.refinement to {min(1 / rounded_down(1 / (cut * (time.refinement or 1))), 1000):.0f}"
    if time.dt:
        remedy = f"lower time.dt to {rounded_down(time.dt / cut):g}"
    else:
        remedy = f"raise time.steps_per_orbit to {1 / rounded_down(1 / ((time.steps_per_orbit or 1) * cut)):.0f}"
    if time.tolerance:  # A variable step goes as the square root of the tolerance.
        return f"{remedy} and set time.tolerance to {rounded_down(time.tolerance / cut**2):g}"
    return f"{remedy}, or set time.adaptive = true"


def rounded_down(value: float) -> float:
    """Return the nearest number at or below a value that is 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return power * max(digit for digit in (1, 2, 5) if digit * power <= value * (1 + 1e-8))
