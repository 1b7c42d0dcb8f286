"""Ghosts get what their owners have, for just the fields that are named."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.neighbours.halo import PartialUpdate
from tests.support import SHEET, cloud, scenario

pytestmark = pytest.mark.mpi


def test_an_update_that_has_begun_writes_the_named_fields_when_it_finishes(comm):
    simulation = rs.Simulation(
        scenario(SHEET, collisions_restitution=0.5), particles=cloud(300, [20, 16, 1], radius=0.5)
    )
    neighbours, store = simulation._contacts.neighbours, simulation._space.store
    neighbours.find(0.0)
    halo, own = neighbours.halo, slice(store.count)
    ghosts, ids = slice(store.count, store.count + halo.ghosts), store.bodies.id
    assert (halo.ghosts > 0) == (comm.size > 1)

    before, table = store.bodies.position[:, ghosts].copy(), np.zeros((ghosts.stop, 2))
    store.bodies.velocity[:, own] = store.bodies.position[:, own] = table[own].T[:] = ids[own]
    halo.begin(["velocity"])
    halo.begin_table(table)
    store.bodies.velocity[:, own] = -1  # What is sent is fixed when the update begins.
    assert not table[ghosts].any()
    halo.finish()
    assert np.all(store.bodies.velocity[:, ghosts] == ids[ghosts]) and np.all(ids[ghosts] == table[ghosts].T)
    assert np.array_equal(store.bodies.position[:, ghosts], before)


def test_a_partial_update_carries_only_each_rounds_own_lines(comm):
    ranks, most = list(range(comm.size)), [3] * comm.size
    update = PartialUpdate(comm, ranks, most, most, 2)
    for count in (3, 0, 1):
        for rank, head in enumerate(update.outgoing.heads):
            update.outgoing.lines[head, 0] += count
            update.outgoing.lines[head + 1 : head + 1 + count] = comm.rank, 10 * count + rank
        assert update.exchange(range(comm.size)) == [count] * comm.size
        for rank, head in enumerate(update.incoming.heads):
            lines = update.incoming.lines[head + 1 :][: int(update.incoming.lines[head, 0])]
            assert lines.tolist() == [[rank, 10 * count + comm.rank]] * count
