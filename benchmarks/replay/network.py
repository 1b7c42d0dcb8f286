"""A model of the network, after LogGP (Alexandrov et al. 1995), turns each rank's own times into those of a run.

A message costs both its ranks an overhead and a copy, and arrives a latency later. A rank that waits goes on when all
its messages are there. A collective begins when the last rank joins it, and takes log₂ P rounds of messages.
"""

import collections
import math
from typing import NamedTuple

from benchmarks.replay.tape import ALL_TO_ALL, GATHER, MARK, RECEIVE, SEND, WAIT


class Link(NamedTuple):
    """All in seconds."""

    overhead: float
    latency: float
    per_byte: float
    per_collective: float
    """A nonblocking collective first works out its schedule."""

    def one_way(self, size):
        return 2 * self.overhead + self.latency + 2 * size * self.per_byte


class Network(NamedTuple):
    within: Link
    between: Link
    ranks_a_node: int

    def link(self, one, other):
        return self.within if one // self.ranks_a_node == other // self.ranks_a_node else self.between

    def collective(self, kind, size, ranks):
        """Return the time of a collective whose result has this size, by recursive doubling."""
        seconds = self.within.per_collective
        for turn in range(math.ceil(math.log2(ranks))):
            share = {GATHER: 2**turn / ranks, ALL_TO_ALL: 0.5}.get(kind, 1.0)
            seconds += self.link(0, 2**turn).one_way(share * size)
        return seconds


SHARED_MEMORY = Link(overhead=0.3e-6, latency=0.5e-6, per_byte=1 / 8e9, per_collective=1.5e-6)
"""These are assumed. The case `check` tests them against two real ranks."""
INFINIBAND = Link(overhead=0.4e-6, latency=1.5e-6, per_byte=1 / 1.6e9, per_collective=1.5e-6)
"""These are assumed, for 200 Gbit/s that a node's ranks share."""
NETWORKS = {
    "nodes of 64": Network(SHARED_MEMORY, INFINIBAND, 64),
    "nodes of 16": Network(SHARED_MEMORY, INFINIBAND, 16),
}


def times_of_marks(logs, network):
    """Return when the last rank reaches each mark. A log has each event's kind, peer, size and the work before it."""
    ranks = len(logs)
    mail = collections.defaultdict(collections.deque)
    joined = collections.defaultdict(list)
    marks = [[] for _ in logs]

    def run(rank):
        """Play a rank's events, and yield whenever it must let others catch up."""
        now, awaited, collectives = 0.0, [], 0
        for kind, peer, size, work in logs[rank]:
            now += work
            if kind == SEND:
                link = network.link(rank, peer)
                now += link.overhead + size * link.per_byte
                mail[rank, peer].append((now + link.latency, link.overhead + size * link.per_byte))
            elif kind == RECEIVE:
                awaited.append(peer)
            elif kind == WAIT:
                for sender, count in collections.Counter(awaited).items():
                    while len(mail[sender, rank]) < count:
                        yield
                for arrival, cost in sorted(mail[sender, rank].popleft() for sender in awaited):
                    now = max(now, arrival) + cost
                awaited = []
            elif kind == MARK:
                marks[rank].append(now)
            else:
                collectives += 1
                joined[collectives].append(now)
                while len(joined[collectives]) < ranks:
                    yield
                now = max(joined[collectives]) + network.collective(kind, size, ranks)

    running = [run(rank) for rank in range(ranks)]
    while running:
        running = [each for each in running if next(each, each) is not each]
    return [max(times) for times in zip(*marks)]
