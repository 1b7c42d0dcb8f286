"""Whatever reaches the central body joins it. The body keeps its radius, and takes up angular momentum as spin."""

import math

import numpy as np

from ringsim_mpi.collisions.merge import Mergeable, coalesce, mergeable, pulling_mass
from ringsim_mpi.domain.losses import ABSORPTION, LOSS
from ringsim_mpi.kernels import Ints, Records, inline, kernel
from ringsim_mpi.kernels.bits import set_bits
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.simd import LANES, first_lanes, load
from ringsim_mpi.kernels.triples import column, difference, dot, load_triple
from ringsim_mpi.parallel.stopwatch import COLLISIONS
from ringsim_mpi.particles.passes import Particle
from ringsim_mpi.particles.store import HIDDEN, ParticleStore
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts


class Absorption(Operation):
    phase = COLLISIONS
    _radius: float
    _rows: Buffer = Buffer(np.int64)

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.absorbs

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        store, centre = parts.space.store, parts.space.find(parts.system.central_id)
        self._radius = centre.radius
        store.add_block("marks")
        if centre.row >= 0:
            store.marks.passes[centre.row] |= HIDDEN

    @kernel
    def after_move(self, step: Step) -> None:
        store, centre = self._space.store, self._system.find_centre()
        count = _list_within(store, centre, self._radius, self._rows.fit(store.count))
        if self._space.wire.total(count) > 1:
            self._absorb(count, centre.row, step.time)

    def _absorb(self, count: int, centre_row: int, time: float) -> None:
        space = self._space
        store = self._space.store
        rows = self._rows.array[:count]
        meeting = store.with_rows(np.concatenate(space.comm.allgather(store.pack(rows))))
        order = np.lexsort((meeting.view().id, meeting.view().id != self._system.central_id))
        losses = np.zeros(len(order) - 1, LOSS)
        _absorb(mergeable(meeting, 0.0), order[0], order[1:], self._system.G, losses)
        losses["time"], losses["kind"] = time, ABSORPTION
        if centre_row >= 0:
            space.losses.noted.append(losses)
            _copy_row(meeting, order[0], store, centre_row)
        store.drop(rows[rows != centre_row])
        space.discard_trees()


def _copy_row(source: ParticleStore, row: int, target: ParticleStore, place: int) -> None:
    for name, block in source.blocks.items():
        target.blocks[name][:, place] = block[:, row]


@inline
def _list_within(store: ParticleStore, centre: Particle, radius: float, rows: Ints) -> int:
    """List the centre's own row, and those that touch it and collide. Return their count."""
    found = 0
    for start in range(0, store.count, LANES):
        apart = difference(load_triple(store.bodies.position, start), centre.position)
        touching = load(store.bodies.radius, start) + radius
        for lane in set_bits((dot(apart, apart) <= touching * touching) & first_lanes(store.count - start)):
            rows[found] = start + lane
            found += start + lane == centre.row or not store.marks.passes[start + lane]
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
