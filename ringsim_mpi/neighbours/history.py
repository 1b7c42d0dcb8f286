"""Contact history is what a contact remembers from one step to the next, such as its force or a spring's stretch.

One of a pair's particles, the keeper, has a few slots, each with a partner's id and the fields that the laws declare.
The slots live in the store's blocks, so they migrate, reach other ranks' ghosts and are saved. A contact that finds no
free slot starts afresh in the next step.
"""

from collections.abc import Container, Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from ringsim_mpi.kernels import Floats, Ints, inline, subroutine, unsigned
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.kernels.hashing import mix, stream
from ringsim_mpi.kernels.intrinsics import item_bytes
from ringsim_mpi.kernels.triples import Triple
from ringsim_mpi.particles.store import Bodies, ParticleStore

KISSING_NUMBER = 12
"""A sphere can touch no more than this many that are at least as large."""
FREE = -1
"""A slot that is not in use has this partner. Slots fill from the first."""

Partners: TypeAlias = tuple[Ints, ...]
Component: TypeAlias = tuple[Floats, ...]
"""One number for each slot of each row lies in these blocks."""


class HistoryField(NamedTuple):
    """A law declares these as its `history`."""

    name: str
    components: int


def block_name(field: str, component: int, block: int) -> str:
    return f"history_{field}_{component}_{block}"


def history_in(blocks: Mapping[str, Floats]) -> dict[str, Floats]:
    return {name: block for name, block in blocks.items() if name.startswith("history_")}


def forget_history(store: ParticleStore, but: Container[str] = ()) -> None:
    for name in history_in(store.blocks):
        if name not in but:
            del store.blocks[name]


class ContactHistory:
    """A block has room for three 8-byte values a particle, so the values of all `slots` must fill whole blocks."""

    def __init__(self, store: ParticleStore, fields: Iterable[HistoryField], slots: int, dtype: DTypeLike) -> None:
        self._store, self._dtype = store, np.dtype(dtype)
        self._partners = [block_name("partner", 0, block) for block in range(slots // 3)]
        blocks = range(slots * self._dtype.itemsize // 24)
        self._names = {
            field: [[block_name(field.name, k, block) for block in blocks] for k in range(field.components)]
            for field in fields
        }
        of_fields = [name for field in self._names.values() for names in field for name in names]
        forget_history(store, but=self._partners + of_fields)  # An earlier run may have had other laws.
        for name in self._partners + of_fields:
            store.add_block(name)

    def partner_blocks(self) -> list[Floats]:
        return [self._store.blocks[name] for name in self._partners]

    def blocks(self, fields: Iterable[HistoryField]) -> list[Floats]:
        return [self._store.blocks[name] for field in fields for names in self._names[field] for name in names]

    def partners(self) -> Partners:
        """Return the partners of the store's rows as they are now."""
        return tuple([block.view(np.int64) for block in self.partner_blocks()])

    def components(self, fields: Iterable[HistoryField]) -> tuple[Component, ...]:
        """Return every component of these fields in turn, for the store's rows as they are now."""
        blocks, every = self._store.blocks, [names for field in fields for names in self._names[field]]
        return tuple([tuple([blocks[name].view(self._dtype) for name in names]) for names in every])


@inline
def keeper_first(bodies: Bodies, partners: Partners, a: int, b: int) -> tuple[int, int]:
    """Return a pair with its keeper first: the smaller, as few can touch it. If slots are few, equals draw lots."""
    is_a = bodies.radius[a] < bodies.radius[b]
    if bodies.radius[a] == bodies.radius[b]:
        is_a = _keeps_among_equals(bodies.id[a], bodies.id[b], slot_count(partners))
    return (a, b) if is_a else (b, a)


@subroutine
def _keeps_among_equals(own: int, other: int, slots: int) -> bool:
    return bool((own < other) == (slots >= KISSING_NUMBER or mix(stream(0, 0), own + other) >> np.uint64(63) == 0))


@inline
def slot_count(partners: Partners) -> int:
    return 3 * len(partners)


@inline
def partner_in(partners: Partners, row: int, slot: int) -> int:
    """Return the id in a slot. Ids are stored plus one, so that a new block of zeros has only free slots."""
    return int(partners[slot // 3][unsigned(slot % 3), unsigned(row)] - 1)


@inline
def find_slot(partners: Partners, row: int, partner: int) -> int:
    """Return the first slot with this partner, or -1. Looking at three is quicker than a mispredicted branch."""
    for block in range(len(partners)):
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
        partners[slot // 3][unsigned(slot % 3), unsigned(row)] = partner + 1
    return slot


@inline
def free_slots(partners: Partners, first: int, last: int) -> None:
    """Free these rows' slots. As slots fill from the first, the later ones are mostly free already."""
    for block in partners:
        for line in block:
            used = 0
            for row in range(unsigned(first), unsigned(last)):
                used |= line[row]
                line[row] = 0
            if not used:
                return


@inline
def _place(component: Component, row: int, slot: int) -> tuple[Floats, int, int]:
    per_word = unsigned(8 // item_bytes(component[0]))
    line, part = unsigned(slot) // per_word, unsigned(slot) % per_word
    return component[np.int64(line // unsigned(3))], line % unsigned(3), per_word * unsigned(row) + part


@inline
def read(component: Component, row: int, slot: int) -> float:
    """Return the value in a slot, or 0 for the slot -1."""
    block, line, place = _place(component, row, max(slot, 0))
    value = float(block[line, place])
    return value if slot >= 0 else 0.0


@inline
def write(component: Component, row: int, slot: int, value: float) -> None:
    if slot >= 0:
        block, line, place = _place(component, row, slot)
        block[line, place] = value


@inline
def read_vector(components: tuple[Component, ...], row: int, slot: int) -> Triple:
    return read(components[0], row, slot), read(components[1], row, slot), read(components[2], row, slot)


@inline
def write_vector(components: tuple[Component, ...], row: int, slot: int, vector: Triple) -> None:
    for axis in range(3):
        write(components[axis], row, slot, vector[axis])
