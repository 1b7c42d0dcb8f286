"""In a merger two spheres become one, with their mass, volume and momentum (as in REBOUND)."""

import math
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.flights import Flights
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.resolver import Resolver
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.collisions.tally import ContactTotals, Tally
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.domain.losses import LOSS, MERGER
from ringsim_mpi.kernels import Compiled, Floats, Ints, Record, Records, inline, kernel, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import Triple, add_scaled, column, cross, dot, put_column, put_triple, scaled
from ringsim_mpi.neighbours.geometry import mass_shares, relative_motion, time_since_contact
from ringsim_mpi.neighbours.neighbour_list import NeighbourList
from ringsim_mpi.parallel.stopwatch import COLLISIONS, SEARCH
from ringsim_mpi.particles.blocks import Blocks
from ringsim_mpi.particles.store import INERTIA, Bodies, ParticleStore
from ringsim_mpi.settings.sections import Collisions
from ringsim_mpi.tree.space import Space

_GONE = -1.0
"""A particle that has been swallowed is marked by this radius."""


class Mergeable(NamedTuple):
    bodies: Bodies
    is_test: Ints
    spin: Floats
    """`spin` and `is_test` are empty where no particle has any."""
    omega: float


@inline
def mergeable(store: ParticleStore, omega: float) -> Mergeable:
    return Mergeable(store.bodies, store.marks.is_test, store.spin.values, omega)


@inline
def pulling_mass(among: Mergeable, row: int) -> float:
    return 0.0 if len(among.is_test) and among.is_test[row] else float(among.bodies.mass[row])


@inline
def coalesce(
    among: Mergeable, kept: int, lost: int, apart: Triple, velocity: Triple, radius: float, loss: Record
) -> float:
    """Merge `lost`, which is `apart` from `kept`, into a sphere of this radius. Fill in `loss`, and return the heat."""
    bodies = among.bodies
    loss.id, loss.into = bodies.id[lost], bodies.id[kept]
    loss.mass, loss.into_mass = bodies.mass[lost], bodies.mass[kept]
    loss.speed = math.sqrt(dot(velocity, velocity))
    loss.is_test = pulling_mass(among, lost) == 0.0
    put_triple(loss.position, column(bodies.position, lost))
    put_triple(loss.into_position, column(bodies.position, kept))

    share, _, reduced = mass_shares(bodies.mass[kept], bodies.mass[lost])
    inertial = velocity[0] - among.omega * apart[1], velocity[1] + among.omega * apart[0], velocity[2]
    heat, orbital = 0.5 * reduced * dot(velocity, velocity), scaled(cross(apart, inertial), reduced)
    has_spin = among.spin.size > 0 and radius > 0.0
    if has_spin:
        heat += _merge_spins(among.spin, bodies, kept, lost, orbital, radius)
    loss.kinetic_energy, loss.angular_momentum = 0.0, 0.0 if has_spin else orbital[2]
    put_column(bodies.position, kept, add_scaled(column(bodies.position, kept), apart, share))
    put_column(bodies.velocity, kept, add_scaled(column(bodies.velocity, kept), velocity, share))
    bodies.mass[kept] += bodies.mass[lost]
    bodies.radius[kept], bodies.radius[lost] = radius, _GONE
    return float(heat)


@inline
def _merge_spins(spin: Floats, bodies: Bodies, kept: int, lost: int, orbital: Triple, radius: float) -> float:
    """Give the survivor the pair's angular momentum, and return the rotational energy that is lost."""
    momentum, energy = orbital, 0.0
    for row in (kept, lost):
        inertia, own = INERTIA * bodies.mass[row] * bodies.radius[row] ** 2, column(spin, row)
        momentum, energy = add_scaled(momentum, own, inertia), energy + 0.5 * inertia * dot(own, own)
    inertia = INERTIA * (bodies.mass[kept] + bodies.mass[lost]) * radius * radius
    if inertia == 0.0:
        return 0.0
    put_column(spin, kept, scaled(momentum, 1.0 / inertia))
    return float(energy - 0.5 * dot(momentum, momentum) / inertia)


class OnTouch(NamedTuple):
    """Under this rule, every pair that has touched merges."""

    look_back: float
    impacts: float = 1.0
    """This is 1 if the merger is the impact itself, and 0 if it follows a bounce."""

    @method
    def joins(self, among: Mergeable, a: int, b: int, apart: Triple, velocity: Triple) -> bool:
        touching = among.bodies.radius[a] + among.bodies.radius[b]
        return time_since_contact(apart, velocity, touching, self.look_back) >= 0.0


class _Merge(NamedTuple):
    """The heavier lives on, or of two alike the lower id; but a test particle never swallows a massive one."""

    rule: Any
    lattice: Lattice
    among: Mergeable
    losses: Records
    """Each row that is swallowed has its loss described here."""

    @method
    def resolve(self, bodies: Bodies, a: int, b: int) -> ContactTotals:
        kept, lost = (b, a) if _standing(self.among, b) > _standing(self.among, a) else (a, b)
        apart, velocity = relative_motion(bodies, self.lattice, kept, lost)
        is_gone = min(bodies.radius[a], bodies.radius[b]) == _GONE
        if is_gone or not self.rule.joins(self.among, kept, lost, apart, velocity):
            return ContactTotals(0.0, 0.0, 0.0, 0.0, 0.0)
        radius = math.pow(bodies.radius[a] ** 3 + bodies.radius[b] ** 3, 1 / 3)
        loss = self.losses[lost]
        loss.touching = (bodies.radius[a] + bodies.radius[b]) * self.rule.impacts
        loss.pulling_mass = pulling_mass(self.among, a) + pulling_mass(self.among, b)
        put_triple(loss.apart, apart)
        put_triple(loss.passing, velocity)
        heat = coalesce(self.among, kept, lost, apart, velocity, radius, loss)
        return ContactTotals(self.rule.impacts, 0.0, heat, 0.0, 0.0)


@inline
def _standing(among: Mergeable, row: int) -> tuple[bool, float]:
    return pulling_mass(among, row) > 0.0, among.bodies.mass[row]


class Merging(Compiled):
    _space: Space
    _neighbours: NeighbourList
    _resolver: Resolver
    _losses: Buffer = Buffer(LOSS)

    def __init__(self, seed: int, space: Space, neighbours: NeighbourList, tally: Tally) -> None:
        self._space = space
        self._neighbours = neighbours
        self._resolver = Resolver(
            seed, space, neighbours, Blocks(space.store.traits, *space.store.motion.members), tally
        )
        self.latest = np.zeros(0, LOSS)
        """This rank's losses in the last call that had any."""

    @kernel
    def merge(self, rule: Any, step: int, time: float) -> bool:
        """Merge those of the neighbour list's last pairs that the rule joins, and tell whether any rank did."""
        space, store = self._space, self._space.store
        has_merged = False
        if self._neighbours.pairs.count():
            law = _Merge(
                rule, space.box.lattice(time), mergeable(store, space.box.omega), self._losses.fit(store.capacity)
            )
            self._resolver.resolve(law, step)
            for radius in store.bodies.radius[: store.count]:
                has_merged |= radius == _GONE
        if space.wire.total(has_merged):
            self._drop_swallowed(time)
            return True
        return False

    def _drop_swallowed(self, time: float) -> None:
        store = self._space.store
        gone = np.flatnonzero(store.bodies.radius[: store.count] == _GONE)
        self.latest = losses = self._losses.array[gone]
        losses["time"], losses["kind"] = time, MERGER
        self._space.losses.noted.append(losses)
        store.drop(gone)
        self._space.discard_trees()


class Mergers(ContactModel):
    """Every pair that touches merges."""

    bounces = False
    _merging: Merging
    _flights: Flights

    def __init__(self, settings: Collisions, space: Space, seed: int, law: RestitutionLaw | None) -> None:
        super().__init__(settings, space, seed, law)
        self._merging = Merging(seed, space, self.neighbours, self.tally)
        self._flights = Flights(space, self.neighbours)

    @kernel
    def collide(self, step: int, time: float, dt: float) -> None:
        look_back = self._flights.play(self, step, time, dt) if self._follows_paths else 0.0
        self.neighbours.find(time, look_back)
        self.resolve_found(step, time, look_back)

    @kernel
    def resolve_found(self, step: int, time: float, look_back: float) -> None:
        self._space.watch.stamp(SEARCH)
        self._merging.merge(OnTouch(look_back, 1.0), step, time)
        self._space.watch.stamp(COLLISIONS)
