"""The forces that contacts bore in the last step, which are the first guess for this one.

They live in the store's blocks, so they migrate, reach other ranks' copies and are saved. A block holds one field of
a row's six slots, in single precision. A contact that finds no slot is treated as new, which is safe.
"""

from typing import TypeAlias

import numpy as np

from ringsim_mpi.kernels import Floats, inline, unsigned
from ringsim_mpi.kernels.bits import lowest_bit
from ringsim_mpi.particles.store import ParticleStore

SLOTS = 6
PARTNER, PUSH, GRIP = range(3)
"""The fields; the grip takes three. Forces are over the reduced mass."""
_NAMES = "contact_partners", "contact_pushes", "contact_grips_x", "contact_grips_y", "contact_grips_z"

Memory: TypeAlias = tuple[Floats, ...]


def memory_in(store: ParticleStore, is_rough: bool) -> Memory:
    """For the store's rows as they are now."""
    return tuple(store.add_block(name).view(np.float32) for name in _NAMES[: None if is_rough else GRIP])


@inline
def name_of(number: int) -> float:
    """An id as a slot holds it. 0 marks a free slot. Should two neighbours share a name, only a guess suffers."""
    return float((number & 0x7FFFFF) + 1)


@inline
def read(memory: Memory, field: int, row: int, slot: int) -> float:
    """0 from no slot."""
    return float(memory[field][unsigned(min(slot >> 1, 2)), unsigned(2 * row + (slot & 1))]) * (slot < SLOTS)


@inline
def write(memory: Memory, field: int, row: int, slot: int, value: float) -> None:
    if slot < SLOTS:
        memory[field][unsigned(slot >> 1), unsigned(2 * row + (slot & 1))] = value


@inline
def slot_of(memory: Memory, row: int, name: float) -> int:
    """The first that holds a name, or `SLOTS` if none does. Looking at all is quicker than a branch that misleads."""
    bits = 1 << SLOTS
    for slot in range(SLOTS):
        bits |= (read(memory, PARTNER, row, slot) == name) << slot
    return lowest_bit(bits)


@inline
def forget(memory: Memory, first: int, last: int) -> None:
    for block in memory:
        for line in range(3):
            for place in range(unsigned(2 * first), unsigned(2 * last)):
                block[line, place] = 0.0
