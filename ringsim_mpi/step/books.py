"""The books record each step's mergers, absorptions and escapes, with the energy that went with them."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.losses import DISRUPTION, NOTHING
from ringsim_mpi.gravity.central import CentralPotential, central_potentials
from ringsim_mpi.kernels import Floats, Records, method
from ringsim_mpi.kernels.simd import like, load, sqrt, where
from ringsim_mpi.kernels.triples import Triple, difference, dot, load_triple, triple
from ringsim_mpi.particles.passes import Rows, Sums
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.system import ParticleSystem

_AT_SURFACE = 1e-5
_MOST_SUMMED = 32
"""The potential energy of a step's losses with the bystanders is estimated from at most this many of them."""
_MOST_PAIRED = 1000
"""If losses involve more particles than this, only each loss's own pair counts in their mutual energy."""


class Books:
    """`totals(time)` gives the energy and the angular momentum about z, which only an isolated system conserves."""

    def __init__(
        self, system: ParticleSystem, softening: float, totals: Callable[[float], tuple[float, float]]
    ) -> None:
        self._system = system
        self._softening = softening
        self._totals = totals
        self.is_isolated = not (system.space.box.omega or any(system.space.box.periods))

    def settle(self, step: Step) -> None:
        """Book the losses that have been noted since the last call."""
        system, comm, losses = self._system, self._system.space.comm, self._system.space.losses
        if not comm.total(len(losses.noted)):
            return
        entries = np.concatenate([part for parts in comm.allgather(losses.noted) for part in parts])
        entries = entries[np.lexsort((entries["id"], entries["kind"], entries["time"]))]
        entries["step"], losses.noted = step.number, []
        self._correct_speeds(entries, step.dt)
        losses.booked.append(entries)
        losses.count += len(entries)
        acting = entries[(entries["is_test"] == 0) & (entries["kind"] != DISRUPTION)]  # Which `recording` covers.
        if len(acting) and self.is_isolated:
            potential = _potential_energy(system, self._softening, acting, step.time)
            losses.energy += math.fsum(acting["kinetic_energy"]) + potential
            losses.angular_momentum += math.fsum(acting["angular_momentum"])

    @contextlib.contextmanager
    def recording(self, step: Step) -> Iterator[None]:
        """Book whatever a `with` block changes by moving or replacing particles."""
        if not self.is_isolated:
            yield
            return
        space = self._system.space
        space.trees(step.time)
        self.settle(step)  # The earlier losses are worked out from where the particles are now.
        before = self._totals(step.time)
        yield
        energy, momentum = np.subtract(before, self._totals(step.time)).tolist()
        space.losses.energy += energy
        space.losses.angular_momentum += momentum

    def _correct_speeds(self, entries: Records, dt: float) -> None:
        """Correct the speeds of mergers on touch, which are found after the pair has fallen on past its contact."""
        system = self._system
        star = self._system.space.roles.primary_id
        found_late = entries["touching"] > 0
        pairs = entries[found_late]
        is_star = (pairs["into"] == star) | (pairs["id"] == star)
        attracts = bool(system.gravity) | (pairs["into"] == system.central_id)
        mu, softening = system.G * pairs["pulling_mass"] * attracts, self._softening * ~is_star
        # No kick is left to undo on a conic, to which a plunge has been put back, or which the integrator follows.
        is_put_back = np.abs(np.sqrt(np.square(pairs["apart"]).sum(axis=1)) / pairs["touching"] - 1) < _AT_SURFACE
        is_on_conic = is_star & (is_put_back | system.solves_orbits)
        entries["speed"][found_late] = _speed_at_contact(pairs, mu, softening, dt * ~is_on_conic, system.kick_weights)


def _speed_at_contact(pairs: Records, mu: Floats, softening: Floats, dt: Floats, weights: Triple) -> Floats:
    """Undo the kicks that each pair gave itself in the step, and let it fall from there to its contact."""

    def inverse_distance(distance2: Floats) -> Floats:
        return 1 / np.sqrt(np.maximum(distance2 + softening * softening, 1e-200))

    apart = pairs["apart"]
    passing = pairs["passing"]
    touching2 = np.square(pairs["touching"])
    for place, weight in enumerate(reversed(weights)):
        if place:
            apart = apart - passing * (0.5 * dt[:, None])
        inverse = inverse_distance(np.square(apart).sum(axis=1))
        passing = passing + apart * (weight * dt * mu * inverse * inverse * inverse)[:, None]
    fall = inverse_distance(touching2) - inverse_distance(
        np.maximum(np.square(apart).sum(axis=1), touching2 * (dt > 0))
    )
    return np.asarray(np.sqrt(np.maximum(np.square(passing).sum(axis=1) + 2 * mu * fall, 0.0)))


def _potential_energy(system: ParticleSystem, softening: float, entries: Records, time: float) -> float:
    """Return the potential energy before the losses, less that now. Points are rows of x, y, z and mass."""
    store = system.store
    central_id = system.space.roles.central_id
    energy = 0.0
    centre = None if central_id is None else system.find_centre()
    store.find_pulling_masses()
    own = store.view()
    involved = np.flatnonzero(np.isin(own.id, entries["into"]) | (own.id == central_id))
    points = np.column_stack([own.position[involved], own.mass[involved]])
    ids, after = map(np.concatenate, zip(*system.space.comm.allgather((own.id[involved], points))))
    after = after[ids != central_id]
    ids, before = _as_they_were(entries)
    before, former_centre = before[ids != central_id], before[ids == central_id]

    store.pulling.values[0, involved] = 0.0
    if centre is not None:
        former = centre
        for x, y, z, mass in former_centre.tolist():
            former = centre._replace(mass=mass, position=(x, y, z))
            energy += system.total(CentralPotential(system.field, former, time))[2]
            energy -= system.total(CentralPotential(system.field, centre, time))[2]
        for sign, body, points in (1, former, before), (-1, centre, after):
            potentials = central_potentials(system.field, time, points[:, :3] - body.position)
            energy += sign * body.mass * math.fsum(points[:, 3] * potentials)
    if system.gravity:
        entries = entries.copy()
        entries["into"][entries["into"] == central_id] = NOTHING
        depth = _depth_with_bystanders(system, softening, entries)
        if len(before) <= _MOST_PAIRED:
            depth += _depth_among(before, softening) - _depth_among(after, softening)
        else:
            depth += math.fsum(_depth_among(pair, softening) for pair in _changes(entries)[:, :2])
        energy -= system.G * depth
    store.find_pulling_masses()
    return energy


def _as_they_were(entries: Records) -> tuple[Floats, Floats]:
    """Return the ids and points of all particles involved, each as it was before it first grew."""
    fields = ("id", "into"), ("position", "into_position"), ("mass", "into_mass")
    ids, positions, masses = (np.concatenate([entries[name] for name in both]) for both in fields)
    points, order = np.column_stack([positions, masses]), np.argsort(masses, kind="stable")
    ids, first = np.unique(ids[order], return_index=True)
    return ids[ids != NOTHING], points[order[first]][ids != NOTHING]


def _changes(entries: Records) -> Floats:
    """Return, for each loss, the points that went, and with a negative mass the one that came."""
    mass, has_joined = entries["mass"], entries["into"] != NOTHING
    other = entries["into_mass"] * has_joined
    share = (mass / np.maximum(mass + other, 1e-300))[:, None]
    joined = entries["into_position"] + share * (entries["position"] - entries["into_position"])
    places = np.stack([entries["position"], entries["into_position"], joined], axis=1)
    return np.dstack([places, np.stack([mass, other, -(mass + other) * has_joined], axis=1)])


def _depth_among(points: Floats, softening: float) -> float:
    """Return Σ m₁ m₂ / r over all pairs of points, with the same bits in whatever order they come."""
    a, b = (points[rows] for rows in np.triu_indices(len(points), 1))
    distance = np.sqrt(np.square(a[:, :3] - b[:, :3]).sum(axis=1) + softening**2)
    return math.fsum(a[:, 3] * b[:, 3] / np.where(distance > 0, distance, np.inf))


def _depth_with_bystanders(system: ParticleSystem, softening: float, entries: Records) -> float:
    some = entries[:: -(-len(entries) // _MOST_SUMMED)]
    depth = system.total(_Bystanders(_changes(some).reshape(-1, 4), softening**2))[2]
    return float(depth * math.fsum(entries["mass"]) / (math.fsum(some["mass"]) or 1.0))


class _Bystanders(NamedTuple):
    """This summand adds up m₁ m₂ / r between all rows and some points."""

    points: Floats
    softening2: float

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        depth = zero = like(rows.mass, 0.0)
        for point in self.points:
            apart = difference(load_triple(rows.position, start), triple(point))
            distance = sqrt(dot(apart, apart) + self.softening2)
            depth += where(distance > 0.0, point[3] / distance, 0.0)
        return (zero, zero, zero), (zero, zero, zero), depth * load(rows.mass, start)
