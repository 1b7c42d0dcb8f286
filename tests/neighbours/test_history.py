"""Contact history keeps any declared field, for whole ids."""

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.kernels import kernel
from ringsim_mpi.neighbours.history import ContactHistory, HistoryField, claim_slot, find_slot, read, write
from ringsim_mpi.particles.store import ParticleStore

FIELDS = HistoryField("rolling", 3), HistoryField("twisting", 1)


@kernel
def remember(partners, components, row, partner, values):
    slot = claim_slot(partners, row, partner)
    for k in range(len(components)):
        write(components[k], row, slot, values[k])


@kernel
def recall(partners, components, row, partner, values):
    for k in range(len(components)):
        values[k] = read(components[k], row, find_slot(partners, row, partner))


def components(history, dtype):
    blocks = [history.of(field).values.view(dtype) for field in FIELDS]
    return tuple(part for block, field in zip(blocks, FIELDS) for part in np.split(block, field.components))


@pytest.mark.parametrize(("slots", "dtype"), [(6, np.float32), (12, np.float64)])
def test_each_partner_finds_its_own_values_after_the_row_has_been_sent(slots, dtype):
    """The ids differ only in their high bits, and there is one more of them than there are slots."""
    store, ids = ParticleStore(), [2**63 - 1, 0, *(k << 40 for k in range(1, slots))]
    store.append(rs.Particles(position=np.zeros((3, 3))))
    history, values = ContactHistory(store, FIELDS, slots, dtype), np.arange(1.0, 4 * len(ids) + 1).reshape(-1, 4)
    for partner, own in zip(ids, values):
        remember(history.partners.ints, components(history, dtype), 1, partner, own)

    arrived, found = ContactHistory(store.with_rows(store.pack(np.array([1, 2]))), FIELDS, slots, dtype), np.ones(4)
    values[-1] = 0.0
    for partner, own in zip(ids, values):
        for row, wanted in enumerate((own, 0 * own)):
            recall(arrived.partners.ints, components(arrived, dtype), row, partner, found)
            assert found.tolist() == wanted.tolist()
