"""Where a scenario gives no step, one is chosen from the first state. It sets the pace of output, and the substeps
of `step/pace.py` resolve whatever is faster.
"""

import math
from typing import Any

import numpy as np

from ringsim_mpi.diagnostics.step_advice import rounded_down
from ringsim_mpi.errors import InputError
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.scenario.schema import DEFAULT_STEPS_PER_ORBIT, Scenario, with_choices
from ringsim_mpi.step.pace import dynamical_time
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import Space

_OF_DYNAMICAL_TIME, _OF_DYNAMICAL_TIME_IF_FEW = 0.01, 0.002
"""The first gives a pile about a hundred steps to its free-fall time."""
_RADII_A_STEP = 0.25
_FEWEST_STEPS = 100


def with_step(scenario: Scenario, space: Space, has_own_physics: bool) -> Scenario:
    """Return the scenario with its step, and with an Ω if it counts in orbits about a body."""
    time, steps_an_orbit = scenario.time, DEFAULT_STEPS_PER_ORBIT * (scenario.time.refinement or 1)
    found: dict[str, Any] = {}
    counts_orbits = time.orbits is not None or time.steps_per_orbit is not None
    omega = scenario.physics.omega
    if omega is None and (counts_orbits or (scenario.central and not (time.dt or space.roles.has_pile))):
        omega = found["physics.omega"] = _orbital_frequency(scenario, space)
    if omega is None and counts_orbits:
        raise InputError("nothing is in orbit, so there are no orbits to count: give physics.omega, or time.end")
    if time.dt or time.steps_per_orbit:
        return with_choices(scenario, found)
    if omega is None or (scenario.physics.omega is None and time.end):
        if has_own_physics and omega is None:
            raise InputError("give time.dt, as the program cannot know how fast your own force or integrator acts")
        found["time.dt"] = _step_from_state(scenario, space, math.tau / omega / steps_an_orbit if omega else math.inf)
    else:
        found["time.steps_per_orbit"] = steps_an_orbit
    return with_choices(scenario, found)


def _orbital_frequency(scenario: Scenario, space: Space) -> float | None:
    """Return that of a pile's centre, of a ring's middle or of the innermost of a few bodies, if they are bound."""
    roles = space.roles
    comm = space.comm
    own = space.store.view()
    primary = roles.body_ids[0] if roles.primary_id is None and roles.body_ids else roles.primary_id
    if primary is None:
        return None
    centre = space.find(primary)
    ring = own[roles.in_ring(own.id)]
    is_crowd = roles.has_pile or comm.total(len(ring)) >= FEWEST_IN_A_RING
    others = ring if is_crowd else own[own.id != primary]
    states, mass = np.hstack([others.position, others.velocity]) - (centre.position + centre.velocity), others.mass
    if roles.has_pile:
        total, *moments = exact_totals(comm, mass, *(mass * states.T))
        states, mass = np.array([moments]) / total, np.array([total])
    mu = scenario.physics.G * (centre.mass + (mass if others.test is None or roles.has_pile else mass * ~others.test))
    with np.errstate(divide="ignore", invalid="ignore"):
        binding = 2 * mu / np.linalg.norm(states[:, :3], axis=1) - np.square(states[:, 3:]).sum(axis=1)
        rates = np.concatenate(comm.allgather((binding**1.5 / mu)[(binding > 0) & (binding < math.inf)]))
    return float(np.median(rates) if is_crowd else rates.max()) if len(rates) else None


def _step_from_state(scenario: Scenario, space: Space, of_orbit: float) -> float:
    """Return a round step, or one that divides the run's length."""
    end, dt = scenario.time.end, of_orbit
    if dt == math.inf:
        dt = _step_of_gravity(scenario, space)
        dt = _step_of_motion(space) if dt == math.inf else dt
        dt = min(dt, end / _FEWEST_STEPS if end else math.inf) / (scenario.time.refinement or 1)
        if dt == math.inf:
            raise InputError("nothing attracts or collides, so nothing tells how long a step should be: give time.dt")
        dt = rounded_down(dt)
    return end / math.ceil(end / dt * (1 - 1e-12)) if end and end / dt < 2**52 else dt


def _step_of_gravity(scenario: Scenario, space: Space) -> float:
    """A crowd goes by its mean pull, as its largest is that of a chance encounter."""
    system, is_crowd = ParticleSystem(space, scenario.scheme, scenario), space.count() >= FEWEST_IN_A_RING
    is_alone = system.central_id < 0 or (space.roles.has_pile and scenario.has_gravity)  # A pile goes by its own pull.
    time = dynamical_time(system, 0.0, not is_alone, is_crowd or space.roles.has_pile)
    return time * (_OF_DYNAMICAL_TIME if is_crowd or space.roles.has_pile else _OF_DYNAMICAL_TIME_IF_FEW)


def _step_of_motion(space: Space) -> float:
    own = space.store.view()
    count, radii, *sums = exact_totals(space.comm, np.ones(len(own)), own.radius, *own.velocity.T)
    speeds = exact_totals(space.comm, np.linalg.norm(own.velocity - np.array(sums) / count, axis=1))[0]
    return _RADII_A_STEP * radii / speeds if radii and speeds else math.inf
