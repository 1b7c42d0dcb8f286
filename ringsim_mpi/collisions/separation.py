"""Overlaps in an initial state are refused by naming one, or eased apart without giving anything a speed."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.tally import ContactTotals
from ringsim_mpi.domain.flow import Flow
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints, method
from ringsim_mpi.kernels.hashing import normal, stream
from ringsim_mpi.kernels.triples import add_scaled, dot, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, overlap_share, push_apart, relative_motion
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.particles.blocks import Blocks
from ringsim_mpi.particles.store import TRANSIENT, Bodies
from ringsim_mpi.tree.space import Space

_MAX_ROUNDS = 3000
_OVERSHOOT = 1.5
"""Pairs are moved by more than their overlap, or a packed clump would take ages to swell."""
_CLEARANCE = 1e-3
_NO_ROOM = "the particles overlap, and there is no room to separate them: use a larger box or smaller radii"
_DISTURBED = f"{TRANSIENT}disturbed"


class _Separate(NamedTuple):
    lattice: Lattice
    flow: Flow
    is_disturbed: Floats
    """Only pairs with a disturbed particle are eased, which disturbs both. If this is empty, all pairs are eased."""
    only_look: bool
    keeps_momentum: bool = False
    """If true, a pair circles more slowly as it parts, so that it keeps its angular momentum."""

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        apart, velocity = relative_motion(bodies, self.lattice, a, b)
        distance = math.sqrt(dot(apart, apart))
        depth = bodies.radius[a] + bodies.radius[b] - distance
        if len(self.is_disturbed) and not (self.is_disturbed[a] or self.is_disturbed[b]):
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)
        if depth > 0.0 and not self.only_look:
            if len(self.is_disturbed):
                self.is_disturbed[a] = self.is_disturbed[b] = 1.0
            if distance == 0.0:
                draws = stream(bodies.id[a], bodies.id[b])
                apart = normal(draws, 0), normal(draws, 1), 0.0
            move = min(_OVERSHOOT * depth, depth + 0.1 * bodies.radius[a]) + _CLEARANCE * min(
                bodies.radius[a], bodies.radius[b]
            )
            change = scaled(apart, move / math.sqrt(dot(apart, apart)))
            share_a, share_b, _ = mass_shares(bodies.mass[a], bodies.mass[b])
            push_apart(bodies.position, a, b, change, share_a, share_b)
            push_apart(bodies.velocity, a, b, self.flow.velocity_at(change), share_a, share_b)
            if self.keeps_momentum:
                circling = add_scaled(velocity, apart, -dot(apart, velocity) / dot(apart, apart))
                push_apart(bodies.velocity, a, b, scaled(circling, -move / (distance + move)), share_a, share_b)
        return ContactTotals(0.0, 0.0, 0.0, 0.0, overlap_share(bodies, a, b, distance))


def separate(space: Space, allowed: float) -> float:
    """Move particles until no overlap passes `allowed`, and return the deepest that there was."""
    neighbours = NeighbourList("tree", space)
    resolver = Resolver(0, space, neighbours, space.store.motion)
    first = neighbours.deepest_overlap(0.0)
    for attempt in range(_MAX_ROUNDS):
        space.comm.pause()
        if neighbours.deepest_overlap(0.0) <= allowed:
            return first
        resolver.resolve(_Separate(space.box.lattice(0.0), space.box.flow(0.0), np.zeros(0), False, False), attempt)
        space.discard_trees()
    raise InputError(_NO_ROOM)


def make_room(
    space: Space, time: float, ids: Ints, allowed: float, only_look: bool = False, keeps_momentum: bool = False
) -> float:
    """Ease the overlaps of some particles, and those that this makes in turn. Return the deepest that they had."""
    store = space.store
    neighbours = NeighbourList("tree", space)
    disturbed = store.block(_DISTURBED)
    disturbed.values[0, : store.count] = np.isin(store.view().id, ids)
    resolver = Resolver(0, space, neighbours, Blocks(store.position, store.velocity, disturbed))
    depths = []
    for attempt in range(_MAX_ROUNDS):
        space.discard_trees()
        neighbours.find(time)
        resolver.tally.deepest[:] = 0.0
        how = attempt == 0, keeps_momentum and not space.box.omega
        law = _Separate(space.box.lattice(time), space.box.flow(time), disturbed.values[0], *how)
        resolver.resolve(law, attempt)
        depths.append(resolver.tally.totals().overlap)
        if depths[-1] <= allowed or only_look:
            return depths[0]
    raise InputError(_NO_ROOM)


def refuse_overlaps(space: Space, allowed: float, model: str) -> None:
    depth, pair = max(space.comm.allgather(NeighbourList("tree", space).deepest_pair(0.0)))
    if depth > allowed:
        raise InputError(
            f"particles {pair[0]} and {pair[1]} overlap by {depth:.3g} of a radius, which the {model} model cannot "
            'start from: set collisions.initial_overlaps = "separate" to have overlaps eased apart'
        )
