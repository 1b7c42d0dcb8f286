"""A few bodies may dominate the mass, as a star and its planets do.

A tree errs by a share of each pull, and a share of a star's would swamp all the others. So these bodies are kept
out of the tree, and summed directly. Which they are follows from the masses alone, counted by octave in integers,
and so is the same on any ranks.
"""

import math

import numpy as np

from ringsim_mpi.kernels import kernel
from ringsim_mpi.kernels.intrinsics import float_bits, stack_array
from ringsim_mpi.tree.forest import Forest

_MOST_PULLS, _FEWEST_BODIES = 64, 8
"""The dominant bodies are limited in number, as each image of one is one more pull on every particle."""
_MANTISSA_BITS, _BIAS = 52, 1023
_OCTAVES = 64
"""Masses are counted over so many octaves below the heaviest. The rest count as if they were in the last."""


@kernel
def least_dominant_mass(forest: Forest, images: int) -> float:
    """Return the mass from which bodies dominate in a weighed forest, or infinity if none does.

    From the heaviest down, and for at most n bodies, one dominates if it has 1/n of the mass of all no heavier.
    """
    root = forest.cells.array[0]
    most = max(_MOST_PULLS // images, _FEWEST_BODIES)
    least = math.inf
    if not 2 * most * root.heaviest >= root.mass > 0:  # So a ring pays nothing, not even a message.
        return least
    top = float_bits(root.heaviest) >> _MANTISSA_BITS
    counts = stack_array(np.int64, _OCTAVES)
    counts[:] = 0
    for mass in forest.store.pulling.values[0][: forest.store.count]:
        counts[min(top - (float_bits(abs(mass)) >> _MANTISSA_BITS), _OCTAVES - 1)] += mass > 0.0
    forest.wire.add_up(counts)
    heavier = 0
    for octave in range(_OCTAVES - 1):
        heavier += counts[octave]
        no_heavier = 0.0
        for lower in range(_OCTAVES - 1, octave - 1, -1):
            no_heavier = 0.5 * no_heavier + counts[lower]
        if counts[octave] and max(heavier, no_heavier) > most:
            break
        if counts[octave]:
            least = math.ldexp(1.0, top - octave - _BIAS)
    return least
