"""The density's two-dimensional autocorrelation (Salo 1995) gives the wakes' pitch angle and wavelength."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ringsim_mpi.analysis.maps import surface_density
from ringsim_mpi.analysis.state import SavedState, SnapshotLike, state_of
from ringsim_mpi.domain.lattice import image_place
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.settings.arguments import checked

_SIGNIFICANT_POWER = 8.0
"""A mode needs this many times the power of random particles, and more on a large map, where more pass by chance."""
_STRONGEST_SHARE = 0.1
"""Modes count down to this share of the strongest one's power."""
_BAND = 1.6
"""This ratio of a band's ends is below 2, to keep a wave and its first harmonic apart."""


@dataclass(frozen=True)
class Autocorrelation:
    dx: Floats
    dy: Floats
    values: Floats
    """⟨Σ(r) Σ(r + Δ)⟩ / ⟨Σ⟩² − 1 without each particle's share with itself, indexed [dx, dy]."""
    pitch_angle: float
    """Degrees from the orbital direction, positive if trailing, and NaN with no structure."""
    wavelength: float
    """The distance from one wake to the next along x."""


@checked
def autocorrelation(
    snapshots: SnapshotLike | Sequence[SnapshotLike], bins: int | tuple[int, int] | None = None
) -> Autocorrelation:
    """Return the autocorrelation of one snapshot, or its mean over several of one run, which is far less noisy.

    The pitch angle is the power-weighted mean direction of the strongest modes, and the wavelength is where
    their spectrum peaks.
    """
    given: Any = snapshots if isinstance(snapshots, tuple | list) else [snapshots]
    states = [state_of(snapshot) for snapshot in given]
    if not states or any(not state.has_box_of(states[0]) for state in states):
        raise InputError("an autocorrelation needs snapshots, all with the same box: at one phase, if it breathes")
    maps, modes = [], []
    for state in states:
        values, strong = _correlate(state, bins)
        bins = values.shape[0], values.shape[1]
        maps.append(values)
        modes.append(strong)
    dx, dy = ((np.arange(count) - count // 2) * side / count for count, side in zip(values.shape, states[0].size))
    return Autocorrelation(dx, dy, np.fft.fftshift(np.mean(maps, axis=0)), *_mean_wave(np.concatenate(modes)))


def _correlate(state: SavedState, bins: int | tuple[int, int] | None) -> tuple[Floats, Floats]:
    """Return the autocorrelation with zero lag first, and the strong modes as rows of kx, ky and power."""
    state.require_sheet("an autocorrelation")
    density = surface_density(state, bins).values
    if not density.any():
        raise InputError("an autocorrelation needs particles with mass")
    across, along = density.shape
    width, length, _ = state.size
    mass, squares = np.sum([(piece.mass.sum(), np.sum(piece.mass**2)) for piece in state.ring_pieces()], axis=0)
    noise = squares / mass**2

    # Sliding each row back by its share of the images' offset makes the map periodic in x.
    slope = image_place(state.lattice, 1, 0)[1] / width
    kx = 2 * np.pi * np.fft.fftfreq(across, width / across)
    ky = 2 * np.pi * np.fft.fftfreq(along, length / along)
    x = np.arange(across) * width / across
    rows = np.fft.fft(density / density.mean() - 1, axis=1) * np.exp(1j * np.outer(x * slope, ky))
    power = np.abs(np.fft.fft(rows, axis=0) / density.size) ** 2 - noise
    power[0, 0] = 0
    lags = np.fft.fftfreq(across, 1 / width)
    slid_back = np.fft.ifft(power, axis=0) * np.exp(-1j * np.outer(lags * slope, ky))
    values = np.fft.ifft(slid_back, axis=1).real * power.size

    strong = power > max(_STRONGEST_SHARE * power.max(), noise * max(_SIGNIFICANT_POWER, 1.5 * math.log(power.size)))
    true_kx, true_ky = np.broadcast_arrays(kx[:, None] - slope * ky, ky)
    return values, np.stack([true_kx[strong], true_ky[strong], power[strong]], axis=1)


def _mean_wave(modes: Floats) -> tuple[float, float]:
    if not len(modes):
        return math.nan, math.nan
    kx, ky, power = modes.T
    # A wave vector and its opposite are the same wave, so directions are averaged as doubled angles.
    pitch = float(np.angle(np.sum(power * np.exp(2j * np.arctan2(ky, kx))))) / 2
    wavenumber = _strongest_band(np.hypot(kx, ky), power)
    radial = wavenumber * math.cos(pitch)
    return math.degrees(pitch), 2 * math.pi / radial if radial > 1e-9 * wavenumber else math.inf


def _strongest_band(wavenumbers: Floats, power: Floats) -> float:
    """Return the mean wavenumber of the band with the most power for its width.

    A mean over all modes would count the harmonics of thin wakes.
    """
    order = np.argsort(wavenumbers)
    wavenumbers, power = wavenumbers[order], power[order]
    ends = np.searchsorted(wavenumbers, _BAND * wavenumbers, "right")
    below = np.append(0, power.cumsum())
    first = int(np.argmax((below[ends] - below[:-1]) / wavenumbers))
    return float(np.average(wavenumbers[first : ends[first]], weights=power[first : ends[first]]))
