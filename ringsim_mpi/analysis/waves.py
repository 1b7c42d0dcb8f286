"""Radial waves are followed through a run's snapshots, as viscous overstability makes them grow (Salo et al. 2001)."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ringsim_mpi.analysis.bins import bin_of, edges_of, summed
from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.settings.arguments import checked

FEWEST_SNAPSHOTS = 4
_FINE_BINS = 8
"""The modes are found from bins that are this many times finer than the diagram's."""
_STILL_LINEAR = 0.5
"""By default, growth is fitted until the waves reach this share of their greatest amplitude."""


@dataclass(frozen=True)
class SpaceTime:
    time: Floats
    x: Floats
    density: Floats
    """The density over its mean, indexed [time, x]."""
    wavelength: Floats
    """The modes have one wave across the box, then two, and so on."""
    amplitude: Floats
    """The amplitude over the mean density, indexed [time, mode].

    It counts a wave's radial velocity too, so it does not swing as the wave oscillates.
    """
    growth_rate: Floats
    """The rise of the amplitude's logarithm in unit time."""
    growth_rate_error: Floats
    fitted: tuple[float, float]
    """The growth was fitted between these two times."""


@checked
def space_time(
    run: str | os.PathLike[str] | Sequence[SnapshotLike], bins: int = 128, orbits: tuple[float, float] | None = None
) -> SpaceTime:
    """Return a shearing box's radial density against time, and its modes. `run` is a directory, or a list of snapshots.

    The growth rates are fitted between two numbers of `orbits`. By default, that is while the waves are still small.
    """
    states = [state_of(each) for each in run] if isinstance(run, tuple) else SavedRun(Path(run)).states()  # type: ignore[arg-type]
    if len({state.time for state in states}) < FEWEST_SNAPSHOTS:
        raise InputError(
            f"a space-time diagram needs {FEWEST_SNAPSHOTS} snapshots or more: lower output.snapshot_every"
        )
    first = states[0]
    if any(each.box.boundary != "shear" or each.scenario.is_forced or not each.has_box_of(first) for each in states):
        raise InputError("a space-time diagram needs snapshots of one shearing box that is not forced")
    states.sort(key=lambda state: state.time)
    width = first.size[0]
    time = np.array([state.time for state in states])
    edges = edges_of(-width / 2, width / 2, bins)
    modes = np.arange(1, max(bins // 4, 1) + 1)
    density, flux = np.transpose([_profiles(state, _FINE_BINS * bins) for state in states], (1, 0, 2))
    waves = [2 * np.abs(np.fft.rfft(each)[:, modes]) / each.shape[1] for each in (density, flux)]
    amplitude = np.hypot(waves[0], waves[1] * math.tau * modes / width / first.box.omega)
    rows = _rows_to_fit(time, amplitude, orbits, math.tau / first.box.omega)
    fitted = time[rows][0], time[rows][-1]
    (rate, _), covariance = np.polyfit(time[rows] - fitted[0], np.log(np.maximum(amplitude[rows], 1e-300)), 1, cov=True)
    error = np.sqrt(covariance[0, 0])
    shown = density.reshape(len(time), bins, _FINE_BINS).mean(axis=2)
    return SpaceTime(time, (edges[1:] + edges[:-1]) / 2, shown, width / modes, amplitude, rate, error, fitted)


def _profiles(state: SavedState, bins: int) -> Floats:
    """Return the density and the radial flux, both over the mean density. Massless particles count by number."""
    edges = np.linspace(-state.size[0] / 2, state.size[0] / 2, bins + 1)
    sums = np.zeros((4, bins))
    for piece in state.ring_pieces():
        weights = piece.mass, piece.mass * piece.velocity[:, 0], np.ones(len(piece)), piece.velocity[:, 0]
        sums += summed(bin_of(piece.position[:, 0], edges), weights, bins)
    profiles = sums[:2] if sums[0].any() else sums[2:]
    return np.asarray(profiles / (profiles[0].mean() or math.nan))


def _rows_to_fit(time: Floats, amplitude: Floats, orbits: tuple[float, float] | None, period: float) -> slice:
    if orbits is None:
        strongest = amplitude[:, amplitude.max(axis=0).argmax()]
        reached = int(np.argmax(strongest >= _STILL_LINEAR * strongest.max()))
        return slice(reached + 1 if reached >= FEWEST_SNAPSHOTS else None)
    first, last = np.searchsorted(time / period, [orbits[0] - 1e-9, orbits[1] + 1e-9])
    if last - first < FEWEST_SNAPSHOTS:
        raise InputError(f"orbits is {orbits}, between which there are fewer than {FEWEST_SNAPSHOTS} snapshots")
    return slice(first, last)
