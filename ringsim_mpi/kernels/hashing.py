"""Random numbers are counter-based: a value follows from its keys, not from who draws it or when."""

import math

import numpy as np

from ringsim_mpi.kernels import inline


@inline
def mix(state: np.uint64, key: int | np.uint64) -> np.uint64:
    """Fold a key into a 64-bit state with SplitMix64's finaliser (Steele, Lea & Flood 2014)."""
    z = np.uint64(state) + (np.uint64(key) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inline
def stream(seed: int, key: int) -> np.uint64:
    """Return the state from which the draws for one key, such as an id or a step, are made."""
    return mix(mix(np.uint64(0), seed), key)


@inline
def uniform(state: np.uint64, draw: int) -> float:
    """Return a stream's draw number `draw`, uniform in (0, 1)."""
    return (float(mix(state, draw) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def normal(state: np.uint64, draw: int) -> float:
    """Return a stream's draw number `draw`, from the standard normal distribution (Box & Muller 1958)."""
    pair = mix(state, draw)
    return math.sqrt(-2.0 * math.log(uniform(pair, 0))) * math.cos(2.0 * math.pi * uniform(pair, 1))
