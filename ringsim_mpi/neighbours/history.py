"""Contact history is what a contact remembers from one step to the next, such as its force or a spring's stretch.

One of a pair's particles, the keeper, has a few slots, each with a partner's id and the fields that the laws declare.
The slots live in the store's blocks, so they migrate, reach other ranks' ghosts and are saved. A contact that finds no
free slot starts afresh in the next step.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ringsim_mpi.kernels import Floats, Ints, inline, subroutine, unsigned
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.kernels.hashing import mix, stream
from ringsim_mpi.kernels.intrinsics import item_bytes
from ringsim_mpi.kernels.triples import Triple
from ringsim_mpi.particles.blocks import Block
from ringsim_mpi.particles.store import Bodies, ParticleStore

KISSING_NUMBER = 12
"""A sphere can touch no more than this many that are at least as large."""
FREE = -1
"""A slot that is not in use has this partner. Slots fill from the first."""

Partners: TypeAlias = Ints
"""The partners have a line for each slot."""
Component: TypeAlias = Floats
"""These lines hold one number for each slot of each row. In single precision, two slots share a line."""


class HistoryField(NamedTuple):
    """A law declares these as its `history`."""

    name: str
    components: int


def block_name(field: str, component: int, block: int) -> str:
    return f"history_{field}_{component}_{block}"


def history_in(blocks: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: block for name, block in blocks.items() if name.startswith("history_")}


class ContactHistory:
    """Three lines have room for three 8-byte values a particle, so the values of all `slots` must fill such blocks."""

    def __init__(self, store: ParticleStore, fields: Sequence[HistoryField], slots: int, dtype: DTypeLike) -> None:
        blocks = range(slots * np.dtype(dtype).itemsize // 24)
        partners = [block_name("partner", 0, block) for block in range(slots // 3) if fields]
        names = {
            field: [block_name(field.name, k, block) for k in range(field.components) for block in blocks]
            for field in fields
        }
        kept = {*partners, *(name for each in names.values() for name in each)}
        store.remove_blocks([name for name in history_in(store.blocks) if name not in kept])  # Those of other laws.
        self.partners = store.block(*partners) if fields else Block()
        self.fields = {field: store.block(*each) for field, each in names.items()}

    def of(self, field: HistoryField) -> Block:
        """Return a field's components, one after another, or an empty block if no law has declared it."""
        return self.fields.get(field) or Block()


@inline
def keeper_first(bodies: Bodies, partners: Partners, a: int, b: int) -> tuple[int, int]:
    """Return a pair with its keeper first: the smaller, as few can touch it. If slots are few, equals draw lots."""
    is_a = bodies.radius[a] < bodies.radius[b]
    if bodies.radius[a] == bodies.radius[b]:
        is_a = _keeps_among_equals(bodies.id[a], bodies.id[b], len(partners))
    return (a, b) if is_a else (b, a)


@subroutine
def _keeps_among_equals(own: int, other: int, slots: int) -> bool:
    return bool((own < other) == (slots >= KISSING_NUMBER or mix(stream(0, 0), own + other) >> np.uint64(63) == 0))


@inline
def partner_in(partners: Partners, row: int, slot: int) -> int:
    """Return the id in a slot. Ids are stored plus one, so that a new block of zeros has only free slots."""
    return int(partners[unsigned(slot), unsigned(row)] - 1)


@inline
def find_slot(partners: Partners, row: int, partner: int) -> int:
    """Return the first slot with this partner, or -1. Looking at three is quicker than a mispredicted branch."""
    for block in range(len(partners) // 3):
        bits = 0
        for slot in range(3):
            bits |= (partner_in(partners, row, 3 * block + slot) == partner) << slot
        if bits or partner_in(partners, row, 3 * block + 2) == FREE:
            return 3 * block + lowest_bit(bits) if bits else -1
    return -1


@inline
def claim_slot(partners: Partners, row: int, partner: int) -> int:
    """Give a partner the first free slot, and return that, or -1 if there is none."""
    slot = find_slot(partners, row, FREE)
    if slot >= 0:
        partners[unsigned(slot), unsigned(row)] = partner + 1
    return slot


@inline
def free_slots(partners: Partners, first: int, last: int) -> None:
    """Free these rows' slots. As slots fill from the first, the later ones are mostly free already."""
    for line in partners:
        used = 0
        for row in range(unsigned(first), unsigned(last)):
            used |= line[row]
            line[row] = 0
        if not used:
            return


@inline
def _place(component: Component, row: int, slot: int) -> tuple[int, int]:
    per_word = unsigned(8 // item_bytes(component))
    return unsigned(slot) // per_word, per_word * unsigned(row) + unsigned(slot) % per_word


@inline
def read(component: Component, row: int, slot: int) -> float:
    """Return the value in a slot, or 0 for the slot -1."""
    value = np.float64(component[_place(component, row, max(slot, 0))])
    return value if slot >= 0 else 0.0


@inline
def write(component: Component, row: int, slot: int, value: float) -> None:
    if slot >= 0:
        component[_place(component, row, slot)] = value


@inline
def read_vector(field: Floats, row: int, slot: int) -> Triple:
    lines = len(field) // 3
    return read(field, row, slot), read(field[lines:], row, slot), read(field[2 * lines :], row, slot)


@inline
def write_vector(field: Floats, row: int, slot: int, vector: Triple) -> None:
    for axis in range(3):
        write(field[axis * (len(field) // 3) :], row, slot, vector[axis])
