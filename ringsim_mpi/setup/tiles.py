"""A settled patch may be tiled into a larger box. Its images are the tiles, so they fit together without a seam."""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import Origin, origin_in
from ringsim_mpi.io.snapshot_format import ROWS_AT_ONCE
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.hashing import mix, normal, stream
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import Scenario, box_of
from ringsim_mpi.settings.sections import MAX_ROOT_BOXES

_NUDGE, _NUDGE_DRAWS = 0.2, 11
"""Each particle's velocity gets a random nudge of this many rΩ along each axis, so that the tiles part ways."""


def open_settled_patch(path: str, key: str, comm: Comm) -> SnapshotFile:
    """Open the snapshot that a key names, which must be of a patch that repeats with nothing in it but ring."""
    with comm.together():
        try:
            file = SnapshotFile(Path(path))
        except InputError as error:
            raise InputError(f"{key} needs the snapshot of a settled patch, but {error}") from None
    old = file.header.scenario
    is_disturbed = old.is_forced or old.moonlet or old.box.inflow or old.box.gap or file.header.roles.excluded_ids
    if old.boundary != "shear" or is_disturbed:
        raise InputError(
            f"{key} needs an undisturbed patch, which {path} is not: its box must shear, with no moonlet, other "
            "bodies, inflow, gap or forcing"
        )
    return file


class Tiles:
    """This source of particles reads a snapshot, and stands for that of a patch that is so many times as large."""

    has_ids = False

    def __init__(self, file: SnapshotFile, counts: list[int], seed: int) -> None:
        self._file, self._seed, self.rows = file, seed, file.rows * math.prod(counts)
        old, box = file.header.scenario, box_of(file.header.scenario)
        self._counts, self._box, self._small = counts, box, old.box
        self._large: dict[str, Any] = {"size": [count * side for count, side in zip(counts, box.size)]}
        grid = [count * boxes for count, boxes in zip(counts, old.box.root_boxes or (1, 1))]
        self._large["root_boxes"] = grid if math.prod(grid) <= MAX_ROOT_BOXES else None
        larger = old.replace({"box": self._large, "box.shear_offset": counts[0] * box.shear_offset})
        self.origin: Origin = origin_in(dataclasses.replace(file.header, scenario=larger))

    def fitted(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the larger box, in place of what it has inherited from the snapshot."""
        box, small = scenario.box, self._small
        if box.size not in (None, small.size, self._large["size"]):
            raise InputError(f"box.size is {box.size}, but particles.tile fills {self._large['size']}: leave it out")
        changes = {"box.size": self._large["size"]}
        if box.root_boxes == small.root_boxes and box.size != self._large["size"]:
            changes["box.root_boxes"] = self._large["root_boxes"]
        return scenario.replace(
            changes | ({"box.shear_offset": None} if box.shear_offset == small.shear_offset else {})
        )

    def read(self, rank: int, ranks: int) -> Iterator[Particles]:
        """Yield each particle's copies in a row, so that their order is the same on any ranks."""
        box, count, (across, along) = self._box, math.prod(self._counts), np.indices(self._counts).reshape(2, -1)
        slide = across * box.slide(self._file.header.time) + along * box.size[1]
        shifts = np.column_stack([across * box.size[0], slide, 0 * slide])
        for piece in self._file.read(rank, ranks):
            for start in range(0, max(len(piece), 1), step := max(ROWS_AT_ONCE // count, 1)):
                rows = np.arange(start, min(start + step, len(piece)))
                copies, tile = Particles(**piece[np.repeat(rows, count)].arrays()), np.tile(np.arange(count), len(rows))
                nudges = np.empty((len(copies), 3))
                _draw_nudges(self._seed, copies.id, tile, nudges)
                copies.position += shifts[tile]
                copies.velocity += _NUDGE * box.omega * copies.radius[:, None] * nudges
                copies.velocity[:, 1] -= 1.5 * box.omega * shifts[tile, 0]
                yield copies

    def check(self, comm: Comm) -> None:
        self._file.check(comm)


@kernel
def _draw_nudges(seed: int, ids: Ints, tiles: Ints, nudges: Floats) -> None:
    for k, number in enumerate(ids):
        draws = mix(mix(stream(seed, number), _NUDGE_DRAWS), tiles[k])
        for axis in range(3):
            nudges[k, axis] = normal(draws, axis)
