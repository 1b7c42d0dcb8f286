"""An entry of an interaction list names an image of a cell, packed in one integer."""

from typing import NamedTuple

from ringsim_mpi.gravity.clumps import ClumpRule
from ringsim_mpi.kernels import Floats, Record, Records, inline, unsigned
from ringsim_mpi.kernels.triples import Triple, add
from ringsim_mpi.tree.cells import centre_of_mass

_CELL_BITS = 32
_CELL_MASK = (1 << _CELL_BITS) - 1


class Sources(NamedTuple):
    """The sources are all the cells and particles that pull, with the settings of their pull."""

    cells: Records
    position: Floats
    mass: Floats
    shifts: Floats
    G: float
    softening2: float
    densest: float
    quadrupole: bool
    clump_rule: ClumpRule
    mixed: bool
    """With mixed precision, nearby sources may be summed in float32."""
    rough: bool
    """In a rough sum, the CPU's estimate of a reciprocal square root will do for nearby sources."""


@inline
def root_entry(image: int) -> int:
    return image << _CELL_BITS


@inline
def sibling_entry(entry: int, cell: int) -> int:
    """Return the entry of another cell in the same image."""
    return (entry & ~_CELL_MASK) | cell


@inline
def cell_of(sources: Sources, entry: int) -> Record:
    return sources.cells[unsigned(entry & _CELL_MASK)]


@inline
def shift_of(sources: Sources, entry: int) -> Triple:
    image = unsigned(entry >> _CELL_BITS)
    return sources.shifts[image, 0], sources.shifts[image, 1], sources.shifts[image, 2]


@inline
def centre_of(sources: Sources, entry: int) -> Triple:
    return add(centre_of_mass(cell_of(sources, entry)), shift_of(sources, entry))
