"""A block holds a few numbers for each row of a store, a line for each number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ringsim_mpi.kernels import NO_TABLE, Compiled, Floats, Ints, inline, kernel, unsigned
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.parallel.team import Team


class Block(Compiled):
    """The block stays the same object when its store grows, but its arrays do not. One of no lines stands for none."""

    values: Floats = NO_TABLE
    ints: Ints = NO_TABLE.view(np.int64)
    singles: NDArray[Any] = NO_TABLE.view(np.float32)
    """The same memory, as whole numbers and in single precision."""

    def __init__(self, lines: int = 0, length: int = 0) -> None:
        self._take(np.zeros((lines, length)))

    def __copy__(self) -> "Block":
        return Block(*self.values.shape)

    def resize(self, length: int, kept: int) -> None:
        resized = np.zeros((len(self.values), length))
        resized[:, :kept] = self.values[:, :kept]
        self._take(resized)

    def _take(self, values: Floats) -> None:
        self.values = values
        self.ints = values.view(np.int64)
        self.singles = values.view(np.float32)


class Blocks(Compiled):
    """Some blocks that travel together. A message has a line of `width` numbers for each row."""

    members: Sequence[Block]
    width: int
    _spare: Buffer = Buffer(np.float64)

    def __init__(self, *members: Block) -> None:
        self.members = members
        self.width = sum(len(block.values) for block in members)

    @kernel
    def pack(self, rows: Ints, message: Floats) -> None:
        place = 0
        for block in self.members:
            for line in block.values:
                for k, row in enumerate(rows):
                    message[unsigned(k), unsigned(place)] = line[unsigned(row)]
                place += 1

    @kernel
    def unpack(self, message: Floats, first_row: int) -> None:
        place = 0
        for block in self.members:
            for line in block.values:
                for k in range(len(message)):
                    line[unsigned(first_row + k)] = message[unsigned(k), unsigned(place)]
                place += 1

    @inline
    def pack_row(self, row: int, numbers: Floats) -> None:
        place = 0
        for block in self.members:
            for line in block.values:
                numbers[place] = line[row]
                place += 1

    @inline
    def unpack_row(self, numbers: Floats, row: int) -> None:
        place = 0
        for block in self.members:
            for line in block.values:
                line[row] = numbers[place]
                place += 1

    @inline
    def reorder(self, order: Ints, team: Team) -> None:
        """Keep the rows that `order` names, in that order."""
        team.run(len(order), _reorder, self, order, self._spare.shaped(team.size, len(order)))


@kernel
def _reorder(worker: int, workers: int, blocks: Blocks, order: Ints, spares: Floats) -> None:
    spare = spares[worker]
    turn = 0
    for block in blocks.members:
        for line in block.values:
            if turn % workers == worker:
                for row in range(unsigned(len(order))):
                    spare[row] = line[order[row]]
                for row in range(unsigned(len(order))):
                    line[row] = spare[row]
            turn += 1


@inline
def copy_rows(source: Floats, target: Floats, count: int) -> None:
    for line in range(len(target)):
        for row in range(unsigned(count)):
            target[line, row] = source[line, row]


@inline
def clear_rows(values: Floats, count: int) -> None:
    for line in values:
        for row in range(unsigned(count)):
            line[row] = 0.0
