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
from ringsim_mpi.particles.passes import find_body
from ringsim_mpi.particles.store import HIDDEN, Bodies, ParticleStore
from ringsim_mpi.step.operations.operation import Operation, Parts, Step


class Absorption(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.absorbs

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._rows, store = Buffer(np.int64), parts.space.store
        self._radius = float(find_body(store.bodies, store.count, parts.system.central_id or 0, parts.space.comm)[1][1])
        store.add_block("spin")
        store.add_marks().passes[np.flatnonzero(store.view().id == parts.system.central_id)] |= HIDDEN

    def __call__(self, step: Step) -> None:
        space, store = self._system.space, self._system.store
        with space.watch.phase("collisions"):
            centre, rows = self._system.find_centre(), self._rows.fit(store.count)
            rows = rows[: _list_within(store.bodies, store.count, centre.position, self._radius, rows)]
            rows = rows[(rows == centre.row) | (store.marks.passes[rows] == 0)]
            if space.comm.total(len(rows)) == 1:
                return
            meeting = store.with_rows(np.concatenate(space.comm.allgather(store.pack(rows))))
            order = np.lexsort((meeting.view().id, meeting.view().id != self._system.central_id))
            losses = np.zeros(len(order) - 1, LOSS)
            _absorb(mergeable(meeting, 0.0), order[0], order[1:], self._system.G, losses)
            losses["time"], losses["kind"] = step.time, ABSORPTION
            if centre.row >= 0:
                space.losses.noted.append(losses)
                _copy_row(meeting, order[0], store, centre.row)
            store.drop(rows[rows != centre.row], space.team)
            space.discard_trees()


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
def _absorb(among: Mergeable, centre: int, rows: Ints, G: float, losses: Records) -> None:
    bodies = among.bodies
    for row, loss in zip(rows, losses):
        apart = difference(column(bodies.position, row), column(bodies.position, centre))
        velocity = difference(column(bodies.velocity, row), column(bodies.velocity, centre))
        mass, bodies.mass[row] = bodies.mass[row], pulling_mass(among, row)  # A test particle acts on nothing.
        touching, mu = bodies.radius[centre] + bodies.radius[row], G * (bodies.mass[centre] + bodies.mass[row])
        speed2 = dot(velocity, velocity) + 2.0 * mu * (1.0 / touching - 1.0 / math.sqrt(dot(apart, apart)))
        heat = coalesce(among, centre, row, apart, velocity, bodies.radius[centre], loss)
        loss.mass, loss.kinetic_energy, loss.speed = mass, heat, math.sqrt(max(speed2, 0.0))  # At the surface.
