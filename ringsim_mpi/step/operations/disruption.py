"""A sphere that strays inside its Roche limit falls apart into a pile, which the tides can then pull to pieces."""

import math

import numpy as np

from ringsim_mpi.collisions.tides import ROCHE_LIMIT
from ringsim_mpi.domain.losses import DISRUPTION
from ringsim_mpi.errors import RingsimError
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import node_memory
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.particles.store import BYTES_A_PARTICLE, INERTIA
from ringsim_mpi.step.operations.operation import Operation, Parts, Step
from ringsim_mpi.step.system import ParticleSystem

_WELL_INSIDE = 0.95
"""Spheres break within this share of the Roche limit, and merge outside it. The gap stops them doing so by turns."""
_MOST_PIECES = 2000
_SPACING = 2.002
"""The centres of neighbouring pieces are this many radii apart."""


class Disruption(Operation):
    @staticmethod
    def applies(parts: Parts) -> bool:
        return parts.scenario.breaks_up

    def __call__(self, step: Step) -> None:
        space, smallest = self._space, self._parts.scenario.collisions.fragment_radius or 0.0
        with space.watch.phase("collisions"):
            rows = doomed_rows(self._system, smallest)
            if not space.comm.total(len(rows)):
                return
            require_room_for_pieces(space.store.view().radius[rows], smallest, space.comm, RingsimError)
            space.losses.note(DISRUPTION, space.store, rows, step.time)
            spheres = concatenate(space.comm.allgather(space.store.view()[rows]))
            piles = [_pile(spheres[[k]], smallest) for k in np.argsort(spheres.id)]
            with self._parts.books.recording(step):  # A pile's own binding changes the energy.
                self._parts.editor.replace(spheres.id, concatenate(piles), step.time)


def breakable_rows(system: ParticleSystem, smallest: float) -> Ints:
    own = system.store.view()
    rows = np.flatnonzero((own.radius >= 2 * smallest) & (own.id != system.central_id))
    can_break = own.mass[rows] > 0
    for mark in own.test, own.collisionless:
        can_break &= mark is None or ~mark[rows]
    return rows[can_break]


def doomed_rows(system: ParticleSystem, smallest: float) -> Ints:
    centre, rows = system.find_centre(), breakable_rows(system, smallest)
    large = system.store.view()[rows]
    distance3 = np.square(large.position - centre.position).sum(axis=1) ** 1.5
    return rows[large.mass * distance3 < centre.mass * (_WELL_INSIDE * ROCHE_LIMIT * large.radius) ** 3]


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
