"""Ghosts get what their owners have, for just the fields that are named."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.neighbours.halo import Halo, Messages, swap_lines
from ringsim_mpi.particles.blocks import Blocks
from tests.support import PLAIN, SHEET, cloud, scenario

pytestmark = pytest.mark.mpi


def test_an_update_writes_the_named_fields_of_just_the_ghosts_that_are_in_pairs(comm):
    simulation = rs.Simulation(
        scenario(SHEET, PLAIN, collisions_restitution=0.5), particles=cloud(300, [20, 16, 1], radius=0.5)
    )
    neighbours, store = simulation._stepper.parts.contacts.neighbours, simulation._space.store
    partners = neighbours.find(0.0).rows()[:, 1]
    halo, own = neighbours.halo, slice(store.count)
    ghosts, ids = slice(halo.own(), halo.end()), store.bodies.id
    assert (halo.end() > halo.own()) == (comm.size > 1)
    assert np.unique(partners[partners >= store.count]).tolist() == list(range(ghosts.start, ghosts.stop))

    before, table = store.bodies.position[:, ghosts].copy(), np.zeros((ghosts.stop, 2))
    store.bodies.velocity[:, own] = store.bodies.position[:, own] = table[own].T[:] = ids[own]
    halo.update(Blocks(store.velocity))
    halo.update_table(table)
    assert np.all(store.bodies.velocity[:, ghosts] == ids[ghosts]) and np.all(ids[ghosts] == table[ghosts].T)
    assert np.array_equal(store.bodies.position[:, ghosts], before)


def test_a_partial_update_carries_only_each_rounds_own_lines(comm):
    others = 3 * (np.arange(comm.size) != comm.rank)
    halo = Halo(comm.wire)
    halo.lay_out(others, others, 0)
    pattern = halo.pattern()
    heads = 4 * np.arange(len(pattern.ranks) + 1)
    outgoing, incoming = (Messages(np.zeros((heads[-1], 2)), heads) for _ in range(2))
    for count in (3, 0, 1):
        for rank, head in zip(pattern.ranks, heads):
            outgoing.lines[head, 0] = count
            outgoing.lines[head + 1 : head + 4] = comm.rank, 10 * count + rank
        swap_lines(halo, outgoing, incoming, np.ones(len(pattern.ranks), np.int64))
        for rank, head in zip(pattern.ranks, heads):
            lines = incoming.lines[head + 1 :][: int(incoming.lines[head, 0])]
            assert lines.tolist() == [[rank, 10 * count + comm.rank]] * count
