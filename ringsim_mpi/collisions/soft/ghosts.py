"""After each substep, a partial halo exchange sends the paths of the particles that it kicked."""

import numpy as np

from ringsim_mpi.collisions.soft.sleep import wake_pairs_of
from ringsim_mpi.collisions.soft.subcycle import Subcycle
from ringsim_mpi.kernels import Ints, Records, kernel
from ringsim_mpi.kernels.triples import put_triple, triple
from ringsim_mpi.neighbours.halo import Halo, Messages, PartialUpdate, lines_from, new_line
from ringsim_mpi.parallel.comm import Comm

_WIDTH = 11
"""A line holds a particle's place in the halo, and then its end, velocity, spin and velocity skin."""


class GhostPaths:
    """Only ranks that have ghosts of each other can share a pair, so only those talk."""

    def __init__(self, comm: Comm, halo: Halo, cycle: Subcycle) -> None:
        ranks = np.flatnonzero((halo.counts_to > 0) & (halo.counts_from > 0))
        self._cycle, self._sent, self._everyone = cycle, halo.rows_sent + cycle.first_own, range(len(ranks))
        most = halo.counts_to[ranks].tolist(), halo.counts_from[ranks].tolist()
        self._update = PartialUpdate(comm, ranks.tolist(), *most, _WIDTH)
        ends = np.cumsum(halo.counts_to)[ranks]
        self._spans = np.column_stack([ends - halo.counts_to[ranks], ends])
        own = (ranks > comm.rank) * (cycle.last_own - cycle.first_own)
        self._first_ghost = (np.cumsum(halo.counts_from) - halo.counts_from)[ranks] + own

    def update(self, substep: int) -> bool:
        """Exchange the paths that a substep changed, and return whether any ghost has been kicked."""
        if not self._everyone:
            return False
        _write(self._cycle.paths, self._cycle.free, substep, self._sent, self._spans, self._update.outgoing)
        self._update.exchange(self._everyone)
        return _read(self._cycle, self._first_ghost, self._update.incoming)


@kernel
def _write(paths: Records, free: Records, substep: int, sent: Ints, spans: Ints, outgoing: Messages) -> None:
    for neighbour, span in enumerate(spans):
        for place, particle in enumerate(sent[span[0] : span[1]]):
            if free[particle].kicked_at == substep:
                line, path = outgoing.lines[new_line(outgoing, neighbour)], paths[particle]
                line[0], line[10] = place, path.velocity_skin
                put_triple(line[1:], triple(path.end))
                put_triple(line[4:], triple(path.velocity))
                put_triple(line[7:], triple(path.spin))


@kernel
def _read(cycle: Subcycle, first_ghost: Ints, incoming: Messages) -> bool:
    any_came = False
    for neighbour, first in enumerate(first_ghost):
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
