"""Booking the step's mergers, absorptions and escapes, with the energy that went with them."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.losses import LOSS
from ringsim_mpi.gravity.central import central_potentials
from ringsim_mpi.kernels import Floats, Ints, Records, method
from ringsim_mpi.kernels.simd import like, load, sqrt, where
from ringsim_mpi.kernels.triples import difference, dot, load_triple, triple
from ringsim_mpi.particles.passes import Rows, Sums, lane_of
from ringsim_mpi.step.operations import Step
from ringsim_mpi.step.system import ParticleSystem

_MOST_SUMMED = 32
"""Of a step's losses. The potential energy of more with the other particles is estimated from so many."""


class _Bystanders(NamedTuple):
    """Sums m₁ m₂ / r of all rows with some points, of which each leaves out one row."""

    points: Floats
    survivors: Ints
    softening2: float

    @method
    def terms(self, rows: Rows, start: int, own: int) -> Sums:
        depth = zero = like(rows.mass, 0.0)
        for point, survivor in zip(self.points, self.survivors):
            apart = difference(load_triple(rows.position, start), triple(point))
            distance = sqrt(dot(apart, apart) + self.softening2)
            depth += where((distance > 0.0) & ~lane_of(survivor, start), point[3] / distance, 0.0)
        return (zero, zero, zero), (zero, zero, zero), depth * load(rows.mass, start)


def keep_books(system: ParticleSystem, softening: float, step: Step) -> None:
    comm, losses = system.comm, system.space.losses
    if not comm.total(len(losses.noted)):
        return
    entries = np.concatenate([np.zeros(0, LOSS), *(part for parts in comm.allgather(losses.noted) for part in parts)])
    entries = entries[np.lexsort((entries["id"], entries["kind"], entries["time"]))]
    entries["step"], losses.noted = step.number, []
    losses.booked.append(entries)
    losses.count += len(entries)
    if len(acting := entries[entries["is_test"] == 0]) and not (
        system.space.box.omega or any(system.space.box.periods)
    ):
        losses.energy += math.fsum(acting["kinetic_energy"]) + _potential_energy(system, softening, acting, step.time)
        losses.angular_momentum += math.fsum(acting["angular_momentum"])


def _potential_energy(system: ParticleSystem, softening: float, entries: Records, time: float) -> float:
    """What there was before the losses, less what there is now."""
    mass, other, is_absorbed = entries["mass"], entries["into_mass"], entries["into"] == system.central_id
    apart = entries["position"] - entries["into_position"]
    joined = entries["into_position"] + apart * (mass / np.maximum(mass + other, 1e-300))[:, None]
    weights = np.stack([mass, other, np.where(entries["into"] < 0, 0.0, -(mass + other))], axis=1)
    places, energy = np.stack([entries["position"], entries["into_position"], joined], axis=1), 0.0

    if system.central_id is not None:
        centre = system.find_centre()
        focus = np.where(is_absorbed[:, None], entries["into_position"], centre.position)
        potentials = central_potentials(system.field, time, places - focus[:, None])
        outside = np.where(is_absorbed[:, None], [1, 0, 0] * weights * other[:, None], weights * centre.mass)
        energy += math.fsum((outside * potentials).ravel())
    if system.has_gravity:
        distance = np.sqrt(np.square(apart).sum(axis=1) + softening**2)
        energy -= system.constant * math.fsum((mass * other / np.maximum(distance, 1e-300))[~is_absorbed])
        some = slice(None, None, -(-len(entries) // _MOST_SUMMED))
        points = np.dstack([places, weights])[some].reshape(-1, 4)
        ids = system.store.view().id
        survivors = [np.append(np.flatnonzero(ids == number), -1)[0] for number in entries["into"][some]]
        system.store.update_sources()
        depth = system.total(_Bystanders(points, np.repeat(survivors, 3), softening**2))[2]
        energy -= system.constant * depth * math.fsum(mass) / (math.fsum(mass[some]) or 1.0)
    return energy
