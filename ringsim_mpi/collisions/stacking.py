"""Newcomers to a ring are stacked: each is lifted from the midplane just until it clears all with a lower id.

No other particle moves, and none moves in the plane, so the surface density keeps its pattern.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, method
from ringsim_mpi.neighbours.geometry import relative_motion
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.blocks import Blocks
from ringsim_mpi.particles.store import TRANSIENT, Bodies
from ringsim_mpi.tree.space import Space

_HEIGHT = f"{TRANSIENT}height"
_CLEARANCE = 1e-3


class Stacker:
    """The stacker presses the particles flat, so that one search finds all that lie above each other."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._neighbours = NeighbourList("tree", space)
        self._resolver = Resolver(0, space, self._neighbours, Blocks(space.store.block(_HEIGHT)))

    def stack(self, first_id: int, time: float) -> None:
        """Lift the particles that have this id or a higher one."""
        space, store, deepest = self._space, self._space.store, self._resolver.tally.deepest
        store.blocks[_HEIGHT][0, : store.count] = store.bodies.position[2, : store.count]
        store.bodies.position[2, : store.count] = 0.0
        space.discard_trees()
        self._neighbours.find(time)
        law, has_lifted = _Lift(space.box.lattice(time), first_id, store.blocks[_HEIGHT][0]), True
        while has_lifted:
            deepest[:] = 0.0
            self._resolver.resolve(law, 0)
            has_lifted = bool(space.comm.max(np.array([deepest.max()]))[0])
        store.bodies.position[2, : store.count] = store.blocks[_HEIGHT][0, : store.count]
        space.discard_trees()


class _Lift(NamedTuple):
    lattice: Lattice
    first_id: int
    height: Floats

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        (x, y, _), _ = relative_motion(bodies, self.lattice, a, b)
        touching = bodies.radius[a] + bodies.radius[b]
        needed = math.sqrt(max(touching * touching - x * x - y * y, 0.0))
        if bodies.id[b] < self.first_id or abs(self.height[b] - self.height[a]) >= needed:
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)
        self.height[b] = self.height[a] + math.copysign(needed + _CLEARANCE * touching, self.height[b])
        return ContactTotals(0.0, 0.0, 0.0, 0.0, 1.0)
