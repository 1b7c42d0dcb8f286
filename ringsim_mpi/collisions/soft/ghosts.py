"""After each substep, a partial halo exchange sends the paths of the particles that it kicked."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.collisions.soft.sleep import wake_pairs_of
from ringsim_mpi.collisions.soft.subcycle import Subcycle
from ringsim_mpi.kernels import Ints, subroutine
from ringsim_mpi.kernels.triples import put_triple, triple
from ringsim_mpi.neighbours.halo import Messages, Pattern, clear, lines_from, new_line, swap_lines

_WIDTH = 11
"""A line holds a particle's place in the halo, and then its end, velocity, spin and velocity skin."""


class GhostPaths(NamedTuple):
    """Only ranks that have ghosts of each other share a pair, so only those talk."""

    pattern: Pattern
    outgoing: Messages
    incoming: Messages
    is_talking: Ints


def ghost_paths(pattern: Pattern) -> GhostPaths:
    heads = (first - first[0] + np.arange(len(first)) for first in (pattern.first_to, pattern.first_from))
    outgoing, incoming = (Messages(np.empty((each[-1], _WIDTH)), each) for each in heads)
    return GhostPaths(pattern, outgoing, incoming, pattern.first_to[1:] - pattern.first_to[:-1])


@subroutine
def update_paths(cycle: Subcycle, ghosts: GhostPaths, substep: int) -> bool:
    """Exchange the paths that a substep changed, and return whether any ghost has been kicked."""
    (pattern, outgoing, incoming, is_talking), any_came = ghosts, False
    clear(outgoing)
    for neighbour in range(len(pattern.ranks)):
        for place, row in enumerate(pattern.rows[pattern.first_to[neighbour] : pattern.first_to[neighbour + 1]]):
            if cycle.free[cycle.first_own + row].kicked_at == substep:
                line, path = outgoing.lines[new_line(outgoing, neighbour)], cycle.paths[cycle.first_own + row]
                line[0], line[10] = place, path.velocity_skin
                put_triple(line[1:], triple(path.end))
                put_triple(line[4:], triple(path.velocity))
                put_triple(line[7:], triple(path.spin))
    swap_lines(pattern, outgoing, incoming, is_talking)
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
