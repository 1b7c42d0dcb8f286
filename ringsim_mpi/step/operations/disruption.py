"""A sphere that strays inside its Roche limit falls apart into a pile, which the tides can then pull to pieces."""

import math

import numpy as np

from ringsim_mpi.collisions.tides import ROCHE_LIMIT
from ringsim_mpi.domain.losses import DISRUPTION
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import column, difference, length
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import node_memory
from ringsim_mpi.parallel.stopwatch import COLLISIONS
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.particles.store import BYTES_A_PARTICLE, COLLISIONLESS, INERTIA
from ringsim_mpi.step.hooks import Step
from ringsim_mpi.step.operations.operation import Operation, Parts
from ringsim_mpi.step.system import ParticleSystem

_WELL_INSIDE = 0.95
"""Spheres break within this share of the Roche limit, and merge outside it. The gap stops them doing so by turns."""
_MOST_PIECES = 2000
_SPACING = 2.002
"""The centres of neighbouring pieces are this many radii apart."""


class Disruption(Operation):
    phase = COLLISIONS
    _smallest: float
    _rows: Buffer = Buffer(np.int64)

    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.breaks_up

    def __init__(self, parts: Parts) -> None:
        super().__init__(parts)
        self._smallest = parts.scenario.collisions.fragment_radius or 0.0

    @kernel
    def after_move(self, step: Step) -> None:
        count = _list_breakable(self._system, self._smallest, True, self._rows.fit(self._space.store.count))
        if self._space.wire.total(count):
            self._break_up(count, step)

    def _break_up(self, count: int, step: Step) -> None:
        space, rows = self._space, self._rows.array[:count]
        require_room_for_pieces(space.store.view().radius[rows], self._smallest, space.comm, RingsimError)
        space.losses.note(DISRUPTION, space.store, rows, step.time)
        spheres = concatenate(space.comm.allgather(space.store.view()[rows]))
        piles = [_pile(spheres[[k]], self._smallest) for k in np.argsort(spheres.id)]
        with self._parts.books.recording(step):  # A pile's own binding changes the energy.
            self._parts.editor.replace(spheres.id, concatenate(piles), step.time)


def breakable_rows(system: ParticleSystem, smallest: float, only_doomed: bool) -> Ints:
    rows = np.empty(system.store.count, np.int64)
    return rows[: _list_breakable(system, smallest, only_doomed, rows)]


@kernel
def _list_breakable(system: ParticleSystem, smallest: float, only_doomed: bool, rows: Ints) -> int:
    """List the spheres that can break, or only those that are within their Roche limits, and return their count."""
    bodies = system.store.bodies
    marks = system.store.marks
    centre = system.find_centre()
    count = 0
    for row in range(system.store.count):
        if bodies.radius[row] < 2 * smallest or row == centre.row or not bodies.mass[row]:
            continue
        if len(marks.passes) and (marks.is_test[row] or marks.passes[row] & COLLISIONLESS):
            continue
        distance = length(difference(column(bodies.position, row), centre.position))
        if (
            not only_doomed
            or bodies.mass[row] * distance**3 < centre.mass * (_WELL_INSIDE * ROCHE_LIMIT * bodies.radius[row]) ** 3
        ):
            rows[count] = row
            count += 1
    return count


def count_pieces(radii: Floats, smallest: float, comm: Comm) -> float:
    """Count the pieces that all ranks' spheres would end as. A large one gets there over several steps."""
    return math.fsum(comm.allgather(np.sum(np.minimum(radii / smallest, 1e30) ** 3)))


def require_room_for_pieces(radii: Floats, smallest: float, comm: Comm, kind: type[RingsimError]) -> None:
    pieces = count_pieces(radii, smallest, comm)
    with comm.together():
        if pieces * BYTES_A_PARTICLE > node_memory():  # Every rank is told all new pieces.
            raise kind(
                f"spheres inside the Roche limit would break into {pieces:.3g} pieces, which no memory here holds: "
                f"collisions.fragment_radius is {smallest:g}; check that it has the unit of their radii"
            )


def _pile(sphere: Particles, smallest: float) -> Particles:
    """Return equal pieces on an fcc lattice, with the sphere's mass, volume, momentum and angular momentum."""
    assert sphere.spin is not None
    count = round(min(sphere.radius[0] / smallest, math.cbrt(_MOST_PIECES)) ** 3)
    radius, reach = sphere.radius[0] / math.cbrt(count), math.ceil(math.cbrt(count))
    sites = np.indices([2 * reach + 1] * 3).reshape(3, -1).T - reach
    sites = sites[sites.sum(axis=1) % 2 == 0]
    offsets = sites[np.argsort(np.square(sites).sum(axis=1), kind="stable")[:count]] * (
        _SPACING * radius / math.sqrt(2)
    )
    offsets -= offsets.mean(axis=0)
    spread = (offsets[:, :, None] * offsets[:, None]).mean(axis=0)
    inertia = (np.trace(spread) + INERTIA * radius**2) * np.eye(3) - spread
    turning = np.linalg.solve(inertia, INERTIA * sphere.radius[0] ** 2 * sphere.spin[0])
    return Particles(
        position=sphere.position + offsets,
        velocity=sphere.velocity + np.cross(turning, offsets),
        mass=sphere.mass[0] / count,
        radius=radius,
        spin=np.tile(turning, (count, 1)),
    )
