"""Tree gravity (Barnes & Hut 1986) gathers distant cells into Taylor series, and sums dominant bodies directly."""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.gravity import mutual, walk
from ringsim_mpi.gravity.clumps import ClumpRule
from ringsim_mpi.gravity.direct import DirectGravity
from ringsim_mpi.gravity.dominant import least_dominant_mass
from ringsim_mpi.gravity.method import Method
from ringsim_mpi.gravity.net_force import cancel_net_force
from ringsim_mpi.gravity.sources import Sources
from ringsim_mpi.kernels import Floats, Record, inline, kernel, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.exact_sum import accumulate_all
from ringsim_mpi.particles.blocks import Block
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
_WORK_A_ROW = 16
"""A walk takes this many times as long as a light pass over the rows."""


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
        moment = cell.moment
        per_mass = 1.0 / cell.mass
        size2 = cell.size * cell.size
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


class TreeGravity(Method):
    _angle: float
    _rule: OpeningAngle
    _walk: walk.Walk
    _clump_rule: ClumpRule
    _options: tuple[bool, bool, bool]
    """Whether to use quadrupoles, mixed precision and rough roots."""
    _is_isolated: bool
    _direct: DirectGravity
    _lists: Buffer = Buffer(np.int64, 1, 1)

    def __init__(self, settings: Gravity, G: float, space: Space) -> None:
        super().__init__(settings, G, space)
        has_quadrupoles = bool(settings.quadrupole or settings.mutual)
        tuning = _QUADRUPOLES if has_quadrupoles else _MONOPOLES
        self._angle = angle = settings.opening_angle
        per_angle = 1 / angle if angle > 1e-6 else math.inf
        self.is_exact = not angle
        self._rule = OpeningAngle(angle, tuning.size_weight, tuning.large_weight)
        self._walk = walk.Walk(tuning.group_size, (per_angle / tuning.series_angle) ** 2)
        self._clump_rule = ClumpRule(tuning.clump_width * per_angle, _CLEARANCE * per_angle)
        self._options = has_quadrupoles, settings.precision == "mixed", angle >= _ROUGH_ANGLE and not settings.mutual
        self._is_isolated = not (space.box.repeats or space.roles.has_ring)
        self._direct = DirectGravity(settings, G, space)
        self._lists = Buffer(np.int64, space.team.size, max(walk.LISTS, mutual.LISTS))

    @kernel
    def find(self, at: Block, time: float, acceleration: Block) -> None:
        forest, direct = self._space.forest, self._direct
        direct.densest = self.densest
        if self._space.is_gathered:
            direct.find(at, time, acceleration)
            return
        shifts = self._images.shifts(time)
        self._weigh(at)
        least_mass = least_dominant_mass(forest, len(shifts))
        if least_mass < math.inf:
            direct.sources.choose_heavy(least_mass)
            direct.sources.share(at)
            direct.sources.set_pulling(0.0)
            self._weigh(at)
        self._walk_tree(at, shifts, acceleration)
        if self._is_isolated and self._angle:
            cancel_net_force(self._space, at, _MOST_CORRECTION * self._angle**2, acceleration.values)
        if least_mass < math.inf:
            if self._is_isolated:
                direct.set_pull_on_sources(at, acceleration)
            direct.sources.set_pulling(1.0)
            direct.add_pull(at, shifts, acceleration)

    @kernel
    def _weigh(self, at: Block) -> None:
        self._space.forest.weigh(at, self._rule)

    @kernel
    def _walk_tree(self, at: Block, shifts: Floats, acceleration: Block) -> None:
        forest, team = self._space.forest, self._space.team
        forest.fetch_essential_trees(at, shifts, 0.0)
        blocks = forest.blocks(walk.BLOCK_SIZE, forest.top.root_boxes)
        lists = self._lists.fit(len(shifts))
        sources = self._sources(at, shifts)
        while team.run(
            _WORK_A_ROW * forest.store.count,
            walk.walk_blocks,
            team.queue(),
            blocks,
            sources,
            self._walk,
            lists,
            acceleration.values,
        ):
            lists = self._lists.fit(2 * lists.shape[-1])

    @inline
    def _sources(self, at: Block, shifts: Floats) -> Sources:
        quadrupole, mixed, rough = self._options
        return Sources(
            cells=self._space.forest.cells.array,
            position=at.values,
            mass=self._space.store.pulling.values[0],
            shifts=shifts,
            G=self._G,
            softening2=self._softening2,
            densest=self.densest,
            quadrupole=quadrupole,
            clump_rule=self._clump_rule,
            mixed=mixed,
            rough=rough,
        )


class MutualTreeGravity(TreeGravity):
    """The box must have no images."""

    _mutual_angle: mutual.MutualAngle
    _top_rows: Buffer = Buffer(np.int64)
    _cuts: Buffer = Buffer(np.int64)

    @kernel
    def _weigh(self, at: Block) -> None:
        space = self._space
        accumulate_all(space.sums.begin(1)[0, 0], space.store.pulling.values[0][: space.store.count])
        self._mutual_angle = mutual.MutualAngle(min(_MUTUAL_ANGLE * self._angle, 1.0), _LIGHT * space.sums.finish()[0])
        space.forest.weigh(at, self._mutual_angle)

    @kernel
    def _walk_tree(self, at: Block, shifts: Floats, acceleration: Block) -> None:
        forest, team, top = self._space.forest, self._space.team, self._space.forest.top
        angle = self._mutual_angle
        if forest.wire.ranks > 1:
            reach = mutual.longest_leaf_reach(
                angle, forest.cells.array, forest.layout.first_cell[-1], top.root_boxes, len(top.child)
            )
            forest.fetch_essential_trees(at, shifts, mutual.OPENING_REACHES * forest.wire.largest(reach))
        top_rows = self._top_rows.shaped(len(top.child), 3)
        mutual.list_own_rows(top, forest.cells.array, top_rows)
        blocks = forest.blocks(_ROWS_A_CUT, top.root_boxes)
        cuts = self._cuts.shaped(len(blocks) + 1)
        for k in range(len(blocks)):
            cuts[k] = forest.cells.array[blocks[k, 0]].start
        cuts[-1] = forest.store.count
        sources = self._sources(at, shifts)
        while team.run(
            _WORK_A_ROW * forest.store.count,
            mutual.walk_pairs,
            cuts,
            top_rows,
            sources,
            angle,
            self._lists.array,
            acceleration.values,
        ):
            self._lists.fit(2 * self._lists.array.shape[-1])
