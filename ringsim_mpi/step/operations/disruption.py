"""A sphere that strays inside its Roche limit falls apart into a pile, which the tides can then pull to pieces."""

import math
from collections.abc import Callable

import numpy as np

from ringsim_mpi.collisions.tides import ROCHE_LIMIT
from ringsim_mpi.domain.losses import DISRUPTION
from ringsim_mpi.kernels import Floats
from ringsim_mpi.particles import INERTIA, Particles, concatenate
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.operations import Step
from ringsim_mpi.step.system import ParticleSystem

_WELL_INSIDE = 0.95
"""Of the limit, outside which spheres merge. The margin keeps one from merging and breaking by turns."""
_MOST_PIECES = 2000
_SPACING = 2.002
"""In radii."""


class Disruption:
    """`totals(time)` gives the energy and angular momentum. A pile's own binding changes the first."""

    def __init__(
        self, system: ParticleSystem, editor: Editor, radius: float, totals: Callable[[float], tuple[float, float]]
    ) -> None:
        self._system, self._editor, self._radius, self._totals = system, editor, radius, totals

    def __call__(self, step: Step) -> None:
        space = self._system.space
        with space.watch.phase("collisions"):
            rows = self._doomed()
            space.losses.note(DISRUPTION, space.store, rows, step.time)
            if not space.comm.total(len(rows)):
                return
            spheres = concatenate(space.comm.allgather(space.store.view()[rows]))
            piles = [_pile(spheres[[k]], self._radius) for k in np.argsort(spheres.id)]
            before = self._totals(step.time)
            self._editor.replace(spheres.id, concatenate(piles), step.time)
            energy, momentum = np.subtract(before, self._totals(step.time)).tolist()
            space.losses.energy += energy
            space.losses.angular_momentum += momentum

    def _doomed(self) -> Floats:
        centre, own = self._system.find_centre(), self._system.store.view()
        rows = np.flatnonzero((own.radius >= 2 * self._radius) & (own.id != self._system.central_id))
        large = own[rows]
        distance3 = np.square(large.position - centre.position).sum(axis=1) ** 1.5
        is_doomed = large.mass * distance3 < centre.mass * (_WELL_INSIDE * ROCHE_LIMIT * large.radius) ** 3
        for mark in large.test, large.collisionless:
            is_doomed &= mark is None or ~mark
        return rows[is_doomed & (large.mass > 0)]


def _pile(sphere: Particles, smallest: float) -> Particles:
    """Equal pieces on a face-centred cubic lattice, with the sphere's mass, volume, momentum and angular momentum."""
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
