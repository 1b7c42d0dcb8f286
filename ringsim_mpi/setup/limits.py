"""Settings that ask for more than can be computed are refused here, before the memory or the time is spent."""

import math

from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.sizes import mean_power, sizes_of
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import node_memory
from ringsim_mpi.particles.store import BYTES_A_PARTICLE
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, RingPatch

BYTES_A_RANK = 200_000_000

_SET_THE_COUNT = "tile", "file", "count", "semi_axes", "outer_radius"
_MOST_OPTICAL_DEPTH = 100.0
_MOST_BOXES_A_STEP = 4.0


def expected_memory(scenario: Scenario, particles: int, ranks: int) -> int:
    each = BYTES_A_PARTICLE + scenario.contacts.bytes_a_particle(scenario.collisions)
    return particles * each + ranks * BYTES_A_RANK


def require_memory(scenario: Scenario, particles: int, comm: Comm) -> None:
    """Refuse particles that cannot fit. The ranks' own memory is left out, as they share much of it."""
    needed = expected_memory(scenario, particles, 0) * len(comm.allgather_on_node(None)) // comm.size
    with comm.together():
        if needed > (memory := node_memory()):
            keys = [f"particles.{key}" for key in _SET_THE_COUNT if getattr(scenario.particles, key, None)]
            raise InputError(
                f"{particles:,} particles need about {needed / 1e9:,.1f} GB of memory on a node that has "
                f"{memory / 1e9:,.1f} GB: use more nodes, or ask for fewer by {[*keys, 'box.size'][0]}"
            )


def require_thin(scenario: Scenario, count: int) -> None:
    asked = scenario.particles
    if not (isinstance(asked, RingPatch | Disc) and scenario.collides):
        return
    area = asked.area if isinstance(asked, Disc) else math.prod(scenario.box.size or ())
    if area and (depth := count * math.pi * mean_power(sizes_of(asked), 2) / area) > _MOST_OPTICAL_DEPTH:
        key = next(key for key in ("optical_depth", "surface_density", "count") if getattr(asked, key, None))
        raise InputError(
            f"particles.{key} makes the optical depth {depth:.3g}, and the limit is {_MOST_OPTICAL_DEPTH:g}: "
            "check the units of that key, and of the particles' radius and density"
        )


def require_slow_inflow(scenario: Scenario) -> None:
    if not scenario.box.inflow or scenario.time.adaptive:
        return
    width, length = scenario.box.size or [0.0, 1.0]
    if (boxes := 0.75 * scenario.omega * width * scenario.dt / length) > _MOST_BOXES_A_STEP:
        key = "time.dt" if scenario.time.dt else "time.steps_per_orbit"
        raise InputError(
            f"{key} gives steps of {scenario.omega * scenario.dt / math.tau:.3g} orbits, in each of which box.inflow "
            f"would carry the ring {boxes:,.0f} times through the box, where the limit is {_MOST_BOXES_A_STEP:g}"
        )
