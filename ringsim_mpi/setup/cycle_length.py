"""The system's own time scales decide for how many steps its trees are kept, and its self-gravity may be held."""

import math

import numpy as np

from ringsim_mpi.domain.flow import MOST_TURN
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.parallel.sums import exact_totals
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.setup.assembly import OwnFunctions
from ringsim_mpi.step.cycle import CyclePlan
from ringsim_mpi.tree.space import Space

_MOST_OF_AN_ORBIT = 0.00601
"""A cycle may last this share of the fastest orbit, which is six of the usual steps. Eight would err too much."""
_MOST_GRAZING_ANGLE = 0.15
"""A cycle may last as long as a grazing orbit about the densest particle takes to turn by this many radians."""
_MOST_STEPS = 32
_TOLERATED = 1.5
"""A given number is warned of if it is over this many times what "auto" would choose."""
_MOST_STEPS_OF_TREES, _MOST_RADII, _MOST_SHEAR = 8, 2.0, 0.15
"""Trees alone are kept for so many steps, while a typical particle moves so many radii and Ωt stays below the last."""
_MOST_OF_BOX = 0.1
"""In that time, the shear may carry a particle this share of the box's length, or gravity would see lopsided images."""
_MOST_OF_BOX_WITH_INFLOW = 0.01
"""Fresh ring enters only at a cycle's end. Until then, the ring that leaves comes round and takes up this share."""


def plan_cycle(scenario: Scenario, space: Space, own: OwnFunctions) -> CyclePlan:
    if (steps := _steps_of_gravity(scenario, space, own.integrator is not None)) > 1:
        return CyclePlan(steps, holds_gravity=True)
    if own.integrator or scenario.contacts.makes_drifts or scenario.time.tolerance:
        return CyclePlan(1)  # Nothing tells how far the particles will move.
    if not (scenario.collides or (scenario.has_gravity and scenario.gravity.method == "tree") or scenario.box.inflow):
        return CyclePlan(_MOST_STEPS)  # The trees only share out the particles.
    return CyclePlan(_steps_of_trees(scenario, space))


def _steps_of_trees(scenario: Scenario, space: Space) -> int:
    own, box = space.store.view(), space.box
    if space.roles.primary_id is not None:
        rate = _fastest_orbit(scenario, space) / MOST_TURN
    else:
        random = own.velocity.T[:2] - box.flow(0.0).velocity_at(tuple(own.position.T))[:2]
        speeds, radii = exact_totals(space.comm, np.hypot(np.hypot(*random), own.velocity[:, 2]), own.radius)
        turning = box.omega / (MOST_TURN if scenario.is_forced else _MOST_SHEAR)
        rate = max(turning, speeds / (_MOST_RADII * radii) if radii else math.inf)
    if (scenario.has_gravity or scenario.box.inflow) and box.omega and all(box.periods[:2]):
        share = _MOST_OF_BOX_WITH_INFLOW if scenario.box.inflow else _MOST_OF_BOX
        rate = max(rate, 0.75 * box.omega * box.periods[0] / (share * box.periods[1]))
    return max(math.floor(1 / max(rate * scenario.dt, 1 / _MOST_STEPS_OF_TREES)), 1)


def _steps_of_gravity(scenario: Scenario, space: Space, has_own_integrator: bool) -> int:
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
    """Only radii that collide keep particles apart, so with none nothing bounds the time of an encounter.

    A held force does not turn with a body that spins, and would brake it. So only a ring's gravity is held.
    """
    if space.roles.has_pile or not (space.roles.has_ring or space.box.boundary == "shear"):
        return 1
    own = space.store.view()
    comm = space.comm
    G = scenario.physics.G
    ring = own[space.roles.in_ring(own.id)]
    pulls = (ring.mass > 0) if ring.test is None else (ring.mass > 0) & ~ring.test
    radius = ring.radius * scenario.collides * (1 if ring.collisionless is None else ~ring.collisionless)
    with np.errstate(divide="ignore", over="ignore"):
        grazing2 = G * np.max(ring.mass[pulls] / (radius * radius * radius)[pulls], initial=0.0)
    grazing, orbit = math.sqrt(comm.max(np.array([grazing2]))[0]), _fastest_orbit(scenario, space)
    cycles_a_step = scenario.dt * max(grazing / _MOST_GRAZING_ANGLE, orbit / (math.tau * _MOST_OF_AN_ORBIT))
    is_crowd = comm.total(len(ring)) >= FEWEST_IN_A_RING
    return max(math.floor(1 / cycles_a_step), 1) if is_crowd and cycles_a_step > 1e-18 else 1


def _fastest_orbit(scenario: Scenario, space: Space) -> float:
    """Return the angular frequency of the frame, or of a circular orbit as near to the primary as the ring comes."""
    own, orbit2 = space.store.view(), max(space.box.omega, space.box.omega_z) ** 2
    if space.roles.primary_id is not None:
        centre = space.find(space.roles.primary_id)
        nearest2 = (
            np.square(own.position[space.roles.in_ring(own.id)] - centre.position).sum(axis=1).min(initial=math.inf)
        )
        with np.errstate(divide="ignore", over="ignore"):
            orbit2 = max(orbit2, scenario.physics.G * centre.mass / (nearest2 * np.sqrt(nearest2)))
    return math.sqrt(space.comm.max(np.array([orbit2]))[0])
