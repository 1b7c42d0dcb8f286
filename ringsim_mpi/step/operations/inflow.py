"""With fresh inflow, a particle that has just come round through an azimuthal edge gets a new, undisturbed state.

It keeps its side of the box, size and id. Its distance from the centre line is drawn in proportion to the flux
there, which keeps the inflow's surface density even, and it is placed where it overlaps nothing. Every rank is
told the thin strip of particles along the edge, and works out all placements alike.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.lattice import Lattice, nearest_image
from ringsim_mpi.generators.ring_patch import Patch, patch_of
from ringsim_mpi.kernels import Floats, Records, inline, kernel
from ringsim_mpi.kernels.hashing import mix, normal, stream, uniform
from ringsim_mpi.kernels.triples import column, dot
from ringsim_mpi.particles.store import Bodies
from ringsim_mpi.scenario.schema import surroundings_of
from ringsim_mpi.settings.contents import RingPatch
from ringsim_mpi.step.operations.operation import Operation, Parts, Step

_EDGE_PARTICLE = np.dtype(
    [("id", "i8"), ("row", "i8"), ("x", "f8"), ("y", "f8"), ("z", "f8"), ("radius", "f8"), ("way_in", "f8")]
)
"""`way_in` is the share of the last step that the particle has spent inside; negative if it is not new."""
_SLOW_LANE = 6.0
"""Within this many epicycle sizes of the centre line, particles keep swinging across the edge, and are left alone."""
_THICKENING = 1.05


class _Edge(NamedTuple):
    patch: Patch
    dt: float
    slow_lane: float
    depth: float
    """The strip reaches this far on each side of the edge."""


class Inflow(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.box.inflow

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        scenario, box, dt = parts.scenario, parts.space.box, parts.scenario.dt
        patch = patch_of(RingPatch.model_validate(parts.generator), surroundings_of(scenario))
        slow_lane = min(_SLOW_LANE * patch.dispersion / box.omega, box.size[0] / 4)
        self._edge = _Edge(
            patch, dt, slow_lane, patch.flow.steepness() * box.size[0] / 2 * dt + 2 * patch.sizes.largest
        )
        self._strip = np.empty(64, _EDGE_PARTICLE)

    def __call__(self, step: Step) -> None:
        """Give new states to the particles that have just come in. They must have been wrapped into the box."""
        with self._space.watch.phase("inflow"):
            self._apply(step.number, self._space.box.lattice(step.time))

    def _apply(self, step: int, lattice: Lattice) -> None:
        store, comm = self._space.store, self._space.comm
        while (count := _list_strip(self._edge, lattice, store.bodies, store.count, self._strip)) >= len(self._strip):
            self._strip = np.empty(2 * count, _EDGE_PARTICLE)
        counts = np.array(comm.allgather(count))
        strip = comm.allgather_rows(self._strip[:count], counts)
        is_own = np.repeat(np.arange(comm.size) == comm.rank, counts)
        order = np.argsort(strip["id"])
        _deal(self._edge, lattice, step, strip[order], is_own[order], store.bodies)


@kernel
def _list_strip(edge: _Edge, lattice: Lattice, bodies: Bodies, count: int, strip: Records) -> int:
    found = 0
    for row in range(count):
        x, y, z = column(bodies.position, row)
        if abs(y) + bodies.radius[row] < 0.5 * lattice.period_y - edge.depth:
            continue
        side = math.copysign(1.0, x)
        inside, travelled = 0.5 * lattice.period_y - side * y, -side * bodies.velocity[1, row] * edge.dt
        is_new = abs(x) > edge.slow_lane and inside < travelled and bodies.radius[row] <= edge.patch.sizes.largest
        entry = strip[min(found, len(strip) - 1)]
        entry.id, entry.row, entry.radius = bodies.id[row], row, bodies.radius[row]
        entry.x, entry.y, entry.z, entry.way_in = x, y, z, inside / travelled if is_new else -1.0
        found += 1
    return found


@kernel
def _deal(edge: _Edge, lattice: Lattice, step: int, strip: Records, is_own: Floats, bodies: Bodies) -> None:
    patch, half_width = edge.patch, 0.5 * lattice.period_x
    for k, entry in enumerate(strip):
        if entry.way_in < 0.0:
            continue
        draws, side = mix(stream(patch.seed, entry.id), -step), math.copysign(1.0, entry.x)
        # Clear of the radial edge, beyond which lie particles that are not in the strip.
        farthest = max(half_width - 2.0 * patch.sizes.largest, edge.slow_lane)
        entry.x = side * math.sqrt(edge.slow_lane**2 + uniform(draws, 0) * (farthest**2 - edge.slow_lane**2))
        flow = patch.flow.velocity_at((entry.x, 0.0, 0.0))[1]
        velocity_y = flow + patch.dispersion * normal(draws, 2)
        entry.y = side * (0.5 * lattice.period_y - max(entry.way_in, 1e-6) * abs(flow) * edge.dt)
        attempt, entry.z = 0, patch.height * normal(draws, 4)
        while _overlaps_another(lattice, strip, k):
            attempt += 1
            entry.z = max(patch.height, entry.radius) * _THICKENING**attempt * normal(draws, 4 + attempt)
        if is_own[k]:
            position, velocity, row = bodies.position, bodies.velocity, entry.row
            position[0, row], position[1, row], position[2, row] = entry.x, entry.y, entry.z
            velocity[0, row], velocity[1, row] = patch.dispersion * normal(draws, 1), velocity_y
            velocity[2, row] = patch.dispersion * normal(draws, 3)


@inline
def _overlaps_another(lattice: Lattice, strip: Records, k: int) -> bool:
    entry = strip[k]
    for j, other in enumerate(strip):
        touching = other.radius + entry.radius
        if j != k and abs(other.x - entry.x) < touching:
            apart = nearest_image(lattice, (other.x - entry.x, other.y - entry.y, other.z - entry.z))
            if dot(apart, apart) < touching * touching:
                return True
    return False
