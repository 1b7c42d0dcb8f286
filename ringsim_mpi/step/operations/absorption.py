"""Whatever reaches the central body joins it. The body keeps its radius, and takes up angular momentum as spin."""

import math

import numpy as np

from ringsim_mpi.collisions.merge import Mergeable, coalesce, mergeable, pulling_mass
from ringsim_mpi.domain.losses import ABSORPTION, LOSS
from ringsim_mpi.kernels import Ints, Records, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.triples import Triple, column, difference, dot, load_triple
from ringsim_mpi.particles.store import Bodies, ParticleStore
from ringsim_mpi.step.operations import Step
from ringsim_mpi.step.system import ParticleSystem


class Absorption:
    def __init__(self, system: ParticleSystem) -> None:
        self._system, self._rows, store = system, Buffer(np.int64), system.store
        is_centre = store.view().id == system.central_id
        self._radius = float(system.comm.max(store.view().radius[is_centre].max(initial=0.0, keepdims=True))[0])
        store.add_block("spin")
        store.hide_from_contacts(np.flatnonzero(is_centre))

    def __call__(self, step: Step) -> None:
        space, store = self._system.space, self._system.store
        with space.watch.phase("collisions"):
            centre, rows = self._system.find_centre(), self._rows.fit(store.count)
            rows = rows[: _list_within(store.bodies, store.count, centre.position, self._radius, rows)]
            rows = rows[(rows == centre.row) | (store.blocks["marks"][1].view(np.int64)[rows] == 0)]
            if space.comm.total(len(rows)) == 1:
                return
            meeting = store.with_rows(np.concatenate(space.comm.allgather(store.pack(rows))))
            order = np.lexsort((meeting.view().id, meeting.view().id != self._system.central_id))
            losses = np.zeros(len(order) - 1, LOSS)
            _absorb(mergeable(meeting, 0.0), order[0], order[1:], self._system.constant, losses)
            losses["time"], losses["kind"] = step.time, ABSORPTION
            if centre.row >= 0:
                space.losses.noted.append(losses)
                _copy_row(meeting, order[0], store, centre.row)
            store.drop(rows[rows != centre.row], space.team)


def _copy_row(source: ParticleStore, row: int, target: ParticleStore, place: int) -> None:
    for name, block in source.blocks.items():
        target.blocks[name][:, place] = block[:, row]


@kernel
def _list_within(bodies: Bodies, count: int, centre: Triple, radius: float, rows: Ints) -> int:
    found = 0
    for start in range(0, count, LANES):
        apart, touching = difference(load_triple(bodies.position, start), centre), load(bodies.radius, start) + radius
        for lane in set_bits((dot(apart, apart) <= touching * touching) & first_lanes(count - start)):
            rows[found] = start + lane
            found += 1
    return found


@kernel
def _absorb(among: Mergeable, centre: int, rows: Ints, constant: float, losses: Records) -> None:
    bodies = among.bodies
    for row, loss in zip(rows, losses):
        apart = difference(column(bodies.position, row), column(bodies.position, centre))
        velocity = difference(column(bodies.velocity, row), column(bodies.velocity, centre))
        mass, bodies.mass[row] = bodies.mass[row], pulling_mass(among, row)  # A test particle acts on nothing.
        touching, mu = bodies.radius[centre] + bodies.radius[row], constant * (bodies.mass[centre] + bodies.mass[row])
        speed2 = dot(velocity, velocity) + 2.0 * mu * (1.0 / touching - 1.0 / math.sqrt(dot(apart, apart)))
        heat = coalesce(among, centre, row, apart, velocity, bodies.radius[centre], loss)
        loss.mass, loss.kinetic_energy, loss.speed = mass, heat, math.sqrt(max(speed2, 0.0))  # That at the surface.
