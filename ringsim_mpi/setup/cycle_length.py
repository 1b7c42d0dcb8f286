"""The system's own time scales decide for how many steps its self-gravity may be held."""

import math

import numpy as np

from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.particles.passes import find_body
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.tree.space import Space

_MOST_OF_AN_ORBIT = 0.00601
"""A cycle may last this share of the fastest orbit, which is six of the usual steps. Eight would err too much."""
_MOST_GRAZING_ANGLE = 0.15
"""A cycle may last as long as a grazing orbit about the densest particle takes to turn by this many radians."""
_MOST_STEPS = 32
_TOLERATED = 1.5
"""A given number is warned of if it is over this many times what "auto" would choose."""


def steps_of_cycle(scenario: Scenario, space: Space, has_own_integrator: bool) -> int:
    """Return `gravity.every` as a number."""
    wanted = scenario.gravity.every
    if wanted == 1 or not scenario.has_gravity:
        return 1
    if has_own_integrator and wanted != "auto":
        raise InputError("gravity.every cannot go with an integrator of your own, which decides when gravity is found")
    allowed = _steps_allowed(scenario, space) if scenario.can_hold_gravity and not has_own_integrator else 1
    if wanted == "auto":
        return min(allowed, _MOST_STEPS)
    if wanted > _TOLERATED * allowed and space.comm.is_root:
        warn(
            "long-gravity-cycle",
            f"gravity.every is {wanted}, but self-gravity changes too fast to be held for more than {allowed} of these "
            'steps: lower it, or set it to "auto"',
        )
    return wanted


def _steps_allowed(scenario: Scenario, space: Space) -> int:
    """Only radii that collide keep particles apart, so with none nothing bounds the time of an encounter."""
    own, comm, G = space.store.view(), space.comm, scenario.physics.G
    ring = own[space.roles.in_ring(own.id)]
    pulls = (ring.mass > 0) if ring.test is None else (ring.mass > 0) & ~ring.test
    radius = ring.radius * scenario.contacts.collides * (1 if ring.collisionless is None else ~ring.collisionless)
    with np.errstate(divide="ignore", over="ignore"):
        grazing2 = G * np.max(ring.mass[pulls] / (radius * radius * radius)[pulls], initial=0.0)
        orbit2 = max(space.box.omega, space.box.omega_z) ** 2
        if space.roles.primary_id is not None:
            centre = find_body(space.store.bodies, space.store.count, space.roles.primary_id, comm)[1]
            nearest2 = np.square(ring.position - centre[2:5]).sum(axis=1).min(initial=math.inf)
            orbit2 = max(orbit2, G * centre[0] / (nearest2 * np.sqrt(nearest2)))
    grazing, orbit = np.sqrt(comm.max(np.array([grazing2, orbit2])))
    cycles_a_step = scenario.dt * max(grazing / _MOST_GRAZING_ANGLE, orbit / (math.tau * _MOST_OF_AN_ORBIT))
    is_crowd = comm.total(len(ring)) >= FEWEST_IN_A_RING
    return max(math.floor(1 / cycles_a_step), 1) if is_crowd and cycles_a_step > 1e-18 else 1
