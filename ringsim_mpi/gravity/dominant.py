"""A few bodies may dominate the mass, as a star and its planets do.

A tree errs by a share of each pull, and a share of a star's would swamp all the others. So these bodies are kept
out of the tree, and summed directly. Which they are follows from the masses alone, counted by octave in integers,
and so is the same on any ranks.
"""

import numpy as np

from ringsim_mpi.kernels import Floats, Ints, Record
from ringsim_mpi.parallel.comm import Comm

_MOST_PULLS, _FEWEST_BODIES = 64, 8
"""The dominant bodies are limited in number, as each image of one is one more pull on every particle."""
_MANTISSA_BITS, _OCTAVES = 52, 2048


def dominant_rows(root: Record, mass: Floats, images: int, comm: Comm) -> Ints | None:
    """Return this rank's rows of the dominant bodies, or None if no rank has any. `root` is the weighed top cell.

    From the heaviest down, and for at most n bodies, one dominates if it has 1/n of the mass of all no heavier.
    """
    most = max(_MOST_PULLS // images, _FEWEST_BODIES)
    if not 2 * most * root["heaviest"] >= root["mass"] > 0:  # So a ring pays nothing, not even a message.
        return None
    octave = np.abs(mass).view(np.int64) >> _MANTISSA_BITS
    counts = comm.sum(np.bincount(octave, minlength=_OCTAVES))
    filled = np.flatnonzero(counts[1:])[::-1] + 1
    lightest = None
    for k, candidate in enumerate(filled):
        if counts[candidate:].sum() > most or np.ldexp(counts[filled[k:]], filled[k:] - candidate).sum() > most:
            break
        lightest = candidate
    return None if lightest is None else np.flatnonzero(octave >= lightest)
