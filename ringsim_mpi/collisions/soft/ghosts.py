"""After each substep, a partial halo exchange sends the paths of the particles that it kicked."""

import numpy as np

from ringsim_mpi.collisions.soft.sleep import wake_pairs_of
from ringsim_mpi.collisions.soft.subcycle import Subcycle
from ringsim_mpi.kernels import Compiled, Ints, inline, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import put_triple, triple
from ringsim_mpi.neighbours.halo import Halo, Messages, clear, lines_from, new_line, swap_lines

_WIDTH = 11
"""A line holds a particle's place in the halo, and then its end, velocity, spin and velocity skin."""


class GhostPaths(Compiled):
    """Only ranks that have ghosts of each other share a pair, so only those talk."""

    halo: Halo
    _outgoing: Buffer = Buffer(np.float64)
    _incoming: Buffer = Buffer(np.float64)
    _table: Buffer = Buffer(np.int64)

    def __init__(self, halo: Halo) -> None:
        self.halo = halo

    @inline
    def messages(self) -> tuple[Messages, Messages, Ints]:
        """Return the outgoing and the incoming messages, and which neighbours are talking."""
        _, _, first_to, first_from = self.halo.pattern()
        table = self._table.shaped(3, len(first_to))
        for k in range(len(first_to)):
            table[0, k] = first_to[k] + k
            table[1, k] = first_from[k] - first_from[0] + k
            table[2, k] = k + 1 < len(first_to) and first_to[k + 1] > first_to[k]
        outgoing = Messages(self._outgoing.shaped(table[0, -1], _WIDTH), table[0])
        return outgoing, Messages(self._incoming.shaped(table[1, -1], _WIDTH), table[1]), table[2]


@kernel
def update_paths(cycle: Subcycle, ghosts: GhostPaths, substep: int) -> bool:
    """Exchange the paths that a substep changed, and return whether any ghost has been kicked."""
    pattern = ghosts.halo.pattern()
    outgoing, incoming, is_talking = ghosts.messages()
    any_came = False
    clear(outgoing)
    for neighbour in range(len(pattern.ranks)):
        for place, row in enumerate(pattern.rows[pattern.first_to[neighbour] : pattern.first_to[neighbour + 1]]):
            if cycle.free[cycle.first_own + row].kicked_at == substep:
                line, path = outgoing.lines[new_line(outgoing, neighbour)], cycle.paths[cycle.first_own + row]
                line[0], line[10] = place, path.velocity_skin
                put_triple(line[1:], triple(path.end))
                put_triple(line[4:], triple(path.velocity))
                put_triple(line[7:], triple(path.spin))
    swap_lines(ghosts.halo, outgoing, incoming, is_talking)
    for neighbour, row in enumerate(pattern.first_from[:-1]):
        first = row - pattern.first_from[0] if row < cycle.last_own else row
        for line in incoming.lines[lines_from(incoming, neighbour)]:
            particle, any_came = first + int(line[0]), True
            path = cycle.paths[particle]
            put_triple(path.end, triple(line[1:]))
            put_triple(path.velocity, triple(line[4:]))
            put_triple(path.spin, triple(line[7:]))
            if path.velocity_skin != line[10]:
                path.velocity_skin = line[10]
                wake_pairs_of(cycle, particle)
    return any_came
