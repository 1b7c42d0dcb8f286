"""Tree gravity (Barnes & Hut 1986) gathers distant cells into Taylor series, and sums dominant bodies directly."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.gravity import mutual, walk
from ringsim_mpi.gravity.clumps import ClumpRule
from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.dominant import dominant_rows
from ringsim_mpi.gravity.multipoles import SMALLEST_SOFTENING2
from ringsim_mpi.gravity.net_force import cancel_net_force
from ringsim_mpi.gravity.sources import Sources
from ringsim_mpi.kernels import Floats, Record, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.particles.passes import exact_totals
from ringsim_mpi.particles.store import NO_ROWS
from ringsim_mpi.settings.sections import Gravity
from ringsim_mpi.tree.cells import LEAF_SIZE
from ringsim_mpi.tree.space import Space


class _Tuning(NamedTuple):
    group_size: int
    series_angle: float
    """A cell of targets uses a series for sources from which its radius subtends this share of the opening angle."""
    size_weight: float
    """A cell's squared width is at least this share of its squared size."""
    large_weight: float
    """This factor raises the squared width of cells of over two leaves. Many targets share the cost of opening one,
    and in a sheet their errors add up."""
    clump_width: float
    """A clump's width is this many of its root-mean-square radii."""


_MONOPOLES = _Tuning(group_size=160, series_angle=0.6, size_weight=0.5, large_weight=2.0, clump_width=2.0)
_QUADRUPOLES = _Tuning(group_size=128, series_angle=0.25, size_weight=0.8, large_weight=1.0, clump_width=math.inf)
"""With quadrupoles the series must err no more than they do, the error goes by size alone, and clumps go unused."""
_CLEARANCE = 0.35
"""At an angle of 1, a target stays this many of a cell's root-mean-square radii from any particle of a cell that pulls
whole, so the pull of one at the cell's rim stays of the order of the cell's (after Salmon & Warren 1994)."""
_ROUGH_ANGLE = 0.4
"""From this opening angle up, the multipoles err more than an unrefined reciprocal square root does."""
_MOST_CORRECTION = 0.04
"""At an angle of 1, taking out the net force may change a pull by this share."""
_MUTUAL_ANGLE = 1.3
"""The mutual walk measures cells to their boxes' corners, so its own angle may be this many times `opening_angle`."""
_LIGHT = 0.01
"""Cells with well under this share of the mass have that whole angle."""
_ROWS_A_CUT = 64


class OpeningAngle(NamedTuple):
    """A cell is opened within width/angle of its centre of mass, and always somewhat beyond its size.

    A monopole errs by the cell's quadrupole, so the width is measured by that, with a share of the trace to
    stand for higher orders. The weights make a given angle a little more accurate than in a plain octree.
    """

    angle: float
    size_weight: float
    large_weight: float

    @method
    def opening2(self, cell: Record) -> float:
        if self.angle * self.angle == 0.0:
            return math.inf
        moment, per_mass, size2 = cell.moment, 1.0 / cell.mass, cell.size * cell.size
        xx, yy, zz = moment[0] * per_mass, moment[3] * per_mass, moment[5] * per_mass
        xy, xz, yz = moment[1] * per_mass, moment[2] * per_mass, moment[4] * per_mass
        mean = (xx + yy + zz) / 3.0
        quadrupole = math.sqrt(
            (xx - mean) ** 2 + (yy - mean) ** 2 + (zz - mean) ** 2 + 2.0 * (xy * xy + xz * xz + yz * yz)
        )
        width2 = max(6.5 * (quadrupole + 0.6 * mean), self.size_weight * size2)
        width2 *= self.large_weight if cell.count > 2 * LEAF_SIZE else 1.0
        clear = cell.size + _CLEARANCE * math.sqrt(3.0 * mean) / self.angle
        return float(max(width2 / (self.angle * self.angle), clear * clear))


class TreeGravity:
    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        self._box, self._forest, self._settings, self._G = space.box, space.forest, settings, G
        self._space = space
        tuning, angle = _QUADRUPOLES if settings.quadrupole or settings.mutual else _MONOPOLES, settings.opening_angle
        per_angle = 1 / angle if angle > 1e-6 else math.inf
        self._walk = walk.Walk(tuning.group_size, (per_angle / tuning.series_angle) ** 2)
        self._rule = OpeningAngle(angle, tuning.size_weight, tuning.large_weight)
        self._clump_rule = ClumpRule(tuning.clump_width * per_angle, _CLEARANCE * per_angle)
        self._lists = Buffer(np.int64, space.team.size, walk.LISTS)
        self._direct = DirectGravity(settings, G, space)

    def accelerations(self, time: float) -> Floats:
        forest, store, shifts = self._forest, self._forest.store, self._box.image_shifts(time)
        self._weigh()
        dominant = dominant_rows(forest.cells[0], store.sources.mass[: store.count], len(shifts), forest.comm)
        is_isolated = not (any(self._box.periods) or self._space.roles.has_ring)
        with store.weightless(NO_ROWS if dominant is None else dominant):
            if dominant is not None:
                self._weigh()
            self._walk_tree(shifts)
            if is_isolated and self._settings.opening_angle:
                cancel_net_force(forest, _MOST_CORRECTION * self._settings.opening_angle**2, store.acceleration)
            if is_isolated and dominant is not None:
                self._direct.set_pull_on(dominant)
        if dominant is not None:
            self._direct.add_pull_of(dominant, time)
        return store.acceleration

    def _weigh(self) -> None:
        self._forest.weigh(self._rule)

    def _walk_tree(self, shifts: Floats) -> None:
        forest, store, team = self._forest, self._forest.store, self._forest.team
        forest.fetch_essential_trees(shifts)
        sources, (blocks, _) = self._sources(shifts), forest.blocks(walk.BLOCK_SIZE)
        lists = self._lists.fit(len(shifts))
        while not all(team.run(walk.walk_blocks, team.queue(), blocks, sources, self._walk, lists, store.acceleration)):
            lists = self._lists.fit(2 * lists.shape[-1])

    def _sources(self, shifts: Floats) -> Sources:
        settings, store = self._settings, self._forest.store
        return Sources(
            cells=self._forest.cells,
            position=store.bodies.position,
            mass=store.sources.mass,
            shifts=shifts,
            G=self._G,
            softening2=max(settings.softening**2, SMALLEST_SOFTENING2),
            quadrupole=bool(settings.quadrupole or settings.mutual),
            clump_rule=self._clump_rule,
            mixed=settings.precision == "mixed",
            rough=settings.opening_angle >= _ROUGH_ANGLE and not settings.mutual,
        )


class MutualTreeGravity(TreeGravity):
    """The box must have no images."""

    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        super().__init__(settings, G, space)
        self._lists = Buffer(np.int64, space.team.size, mutual.LISTS)

    def _weigh(self) -> None:
        store = self._forest.store
        mass = exact_totals(self._forest.comm, store.sources.mass[: store.count])[0]
        self._angle = mutual.MutualAngle(min(_MUTUAL_ANGLE * self._settings.opening_angle, 1.0), _LIGHT * mass)
        self._forest.weigh(self._angle)

    def _walk_tree(self, shifts: Floats) -> None:
        forest, store, team, top = self._forest, self._forest.store, self._forest.team, self._forest.top
        if forest.comm.size > 1:
            leaves = forest.cells, forest.layout.first_cell[-1], top.root_boxes, len(top.child)
            reach = forest.comm.max(np.array([mutual.longest_leaf_reach(self._angle, *leaves)]))[0]
            forest.fetch_essential_trees(shifts, mutual.OPENING_REACHES * reach)
        top_rows = np.empty((len(top.child), 3), np.int64)
        mutual.list_own_rows(top, forest.cells, top_rows)
        starts = forest.cells["start"][forest.blocks(_ROWS_A_CUT)[0]] if team.size > 1 else [0]
        arguments = np.append(starts, store.count).astype(np.int64), top_rows, self._sources(shifts), self._angle
        while not all(team.run(mutual.walk_pairs, *arguments, self._lists.array, store.acceleration)):
            self._lists.double()
