"""Friction between soft spheres: a tangential spring with a memory, and a Coulomb limit (Cundall & Strack 1979).

A contact's memory lives with the smaller of its two particles, which at most twelve larger ones can touch. It is
kept in the store's blocks, so it migrates, reaches other ranks' copies and is saved like any other field.
"""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.friction import sliding, spin_change
from ringsim_mpi.collisions.soft.contacts import Contacts, Touch, open_ledger
from ringsim_mpi.collisions.soft.scene import Scene, links_of, particles_of, row_of
from ringsim_mpi.kernels import Floats, Ints, Record, inline, kernel, method
from ringsim_mpi.kernels.simd import Real, maximum, sqrt, where
from ringsim_mpi.kernels.simd.records import gather
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    dot,
    put_column,
    put_triple,
    scaled,
    store_triple,
    triple,
    where_triple,
)
from ringsim_mpi.parallel.team import Team, share, shared_range
from ringsim_mpi.particles import INERTIA
from ringsim_mpi.particles.store import Bodies, ParticleStore

SLOTS = 12
_STRETCHES = [f"stretch_{slot}" for slot in range(SLOTS)]
_PARTNERS = [f"partners_{block}" for block in range(SLOTS // 3)]
_TANGENTIAL_SHARE = 1 / (1 + 1 / INERTIA)
"""Of the normal spring and dashpot: 2/7 gives sliding the same period and damping as bouncing."""


class Slippery(NamedTuple):
    unused: int = 0  # numba cannot call a method of an empty tuple.

    @method
    def grip(
        self, scene: Scene, touch: Touch, stretch: Triple, contacts: Contacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        return ZERO, 0.0, stretch

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        pass


class Springy(NamedTuple):
    coulomb: float
    omega: float

    @method
    def grip(
        self, scene: Scene, touch: Touch, stretch: Triple, contacts: Contacts, start: int
    ) -> tuple[Triple, Real, Triple]:
        """List the turns. Returns the change in relative velocity, the energy lost over the reduced mass, and the
        new `stretch`, which is b's surface past a's.
        """
        pose, apart, tick = touch.pose, touch.pose.apart, scene.clock.tick
        spin_a, spin_b = gather(scene.paths, touch.a, "spin")[0], gather(scene.paths, touch.b, "spin")[0]
        touching, stiffness = pose.radius_a + pose.radius_b, _TANGENTIAL_SHARE * tick * touch.stiffness
        slip = sliding(apart, pose.velocity, spin_a, spin_b, pose.radius_a / touching, self.omega)
        held = add_scaled(add_scaled(stretch, apart, -dot(stretch, apart) / dot(apart, apart)), slip, tick)
        change = add_scaled(scaled(held, -stiffness), slip, -_TANGENTIAL_SHARE * tick * touch.damping)
        size, limit = sqrt(dot(change, change)), self.coulomb * maximum(touch.push, 0.0)
        change = scaled(change, where(size > limit, limit / size, 1.0))
        store_triple(contacts.turn_a, start, spin_change(apart, change, touch.share_a, pose.radius_a, touching))
        store_triple(contacts.turn_b, start, spin_change(apart, change, 1.0 - touch.share_a, pose.radius_b, touching))
        work = -dot(change, add_scaled(slip, change, 0.5 / _TANGENTIAL_SHARE))
        return change, work, where_triple(size > limit, scaled(change, -1.0 / stiffness), held)

    @method
    def twist(self, path: Record, turns: Floats, place: int) -> None:
        put_triple(path.spin, add(triple(path.spin), column(turns, place)))


class _Slots(NamedTuple):
    stretches: tuple[Floats, ...]
    partners: tuple[Ints, ...]
    """A slot names its partner by id + 1, so that 0 is free. Slots fill from the first."""


class Memory:
    def __init__(self, store: ParticleStore, team: Team) -> None:
        self._store, self._team = store, team
        for name in ("spin", *_STRETCHES, *_PARTNERS):
            store.add_block(name)

    def recall(self, scene: Scene) -> None:
        self._team.run(_recall, scene, self._store.bodies, self._slots(), items=len(scene.paths))

    def keep(self, scene: Scene) -> None:
        self._team.run(_keep, scene, self._store.bodies, self._slots(), items=len(scene.paths))

    def _slots(self) -> _Slots:
        blocks = self._store.blocks
        return _Slots(tuple(blocks[k] for k in _STRETCHES), tuple(blocks[k].view(np.int64) for k in _PARTNERS))


@inline
def _partner(scene: Scene, pair: int, particle: int) -> tuple[int, float]:
    """The row of a pair's other particle, and the sign of the stretch as this one sees it."""
    a, b = particles_of(scene.pairs[pair])
    return (row_of(scene, b), 1.0) if a == particle else (row_of(scene, a), -1.0)


@kernel
def _recall(worker: int, workers: int, scene: Scene, bodies: Bodies, slots: _Slots) -> None:
    for particle in shared_range(len(scene.paths), worker, workers):
        row = row_of(scene, particle)
        for slot in range(SLOTS):
            name = slots.partners[slot // 3][slot % 3, row]
            if name == 0:
                break
            for link in links_of(scene, particle):
                pair = scene.links[link]
                other, sign = _partner(scene, pair, particle)
                if bodies.id[other] + 1 == name and _is_keeper(bodies, row, other):
                    open_ledger(scene, pair)
                    put_triple(scene.ledgers[pair].stretch, scaled(column(slots.stretches[slot], row), sign))
                    scene.touched_at[pair] = -1
                    break


@inline
def _is_keeper(bodies: Bodies, row: int, other: int) -> bool:
    return bool((bodies.radius[row], bodies.id[row]) < (bodies.radius[other], bodies.id[other]))


@kernel
def _keep(worker: int, workers: int, scene: Scene, bodies: Bodies, slots: _Slots) -> None:
    first, last = share(scene.last_own - scene.first_own, worker, workers)
    for stretches in slots.stretches:
        stretches[:, first:last] = 0.0
    for partners in slots.partners:
        partners[:, first:last] = 0
    for row in range(first, last):
        particle, slot = row + scene.first_own, 0
        if scene.unbent[particle].kicked_at != scene.clock.ticks - 1:
            continue
        for link in links_of(scene, particle):
            pair = scene.links[link]
            if scene.touched_at[pair] == scene.clock.ticks - 1 and slot < SLOTS:
                (other, sign), stretch = _partner(scene, pair, particle), triple(scene.ledgers[pair].stretch)
                if stretch != ZERO and _is_keeper(bodies, row, other):
                    slots.partners[slot // 3][slot % 3, row] = bodies.id[other] + 1
                    put_column(slots.stretches[slot], row, scaled(stretch, sign))
                    slot += 1
