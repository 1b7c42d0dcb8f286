"""This module averages brightness and occultation depth, along a series of geometries, over snapshots."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ringsim_mpi.analysis.footprints import transmission
from ringsim_mpi.analysis.light import Angles, Layer, Light, light_of
from ringsim_mpi.analysis.shadows import optical_depth, transmissions
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.kernels import Floats

_AZIMUTHS = range(0, 360, 10)
_ELEVATIONS = (2, 3, 5, 7, 10, 15, 20, 25, 30, 40, 50, 60, 75, 90)
_SWINGS = (0, 0.25, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, *range(30, 181, 15))
"""The observer's azimuths from the Sun lie close near opposition, where the spheres begin to hide their own shadows."""


class Setting(NamedTuple):
    sun: Angles
    observer: Angles
    albedo: float
    orders: int | None

    def light(self) -> Light:
        return light_of(*self)

    def against_azimuth(self) -> list["Setting"]:
        """Return settings in which the Sun and the observer turn together, as for a ring seen at other longitudes."""
        lead = self.sun[1] - self.observer[1]
        return [self._replace(sun=(self.sun[0], (k + lead) % 360), observer=(self.observer[0], k)) for k in _AZIMUTHS]

    def against_elevation(self) -> list["Setting"]:
        """Return settings in which the observer rises from the ring plane, on the side where they are."""
        elevation, azimuth = self.observer
        return [self._replace(observer=(math.copysign(each, elevation), azimuth)) for each in _ELEVATIONS]

    def against_phase(self) -> list["Setting"]:
        """Return settings in which the observer swings from the Sun's azimuth to the opposite one."""
        return [self._replace(observer=(self.observer[0], (self.sun[1] + swing) % 360)) for swing in _SWINGS]


def observations(states: Sequence[SavedState], settings: Sequence[Setting], rays: int) -> dict[str, Floats]:
    """Return the columns of a light table. Errors are from the states' scatter or, with one state, from the rays."""
    lights = [setting.light() for setting in settings]
    each = math.ceil(rays / len(states))
    values, errors = np.transpose([[layer.brightness(light, each) for light in lights] for layer in map(Layer, states)])
    passed = np.transpose([transmissions(state, [light.observer for light in lights], each) for state in states])
    share = passed.mean(axis=1)
    sine = np.abs([light.observer[2] for light in lights])
    noise = _error_of_mean(passed, np.sqrt(share * (1 - share) / each))
    angles = np.array([(*setting.sun, *setting.observer) for setting in settings], float).T
    apart = np.array([np.linalg.norm(np.subtract(light.sun, light.observer)) for light in lights])
    return dict(zip(("sun_elevation", "sun_azimuth", "observer_elevation", "observer_azimuth"), angles)) | {
        "phase_angle": np.degrees(2 * np.arcsin(np.minimum(apart / 2, 1))),
        "brightness": values.mean(axis=1),
        "brightness_error": _error_of_mean(values, errors[:, 0]),
        "optical_depth": optical_depth(share, (0.0, 0.0, sine)),
        "optical_depth_error": sine * noise / np.where(share > 0, share, np.nan),
    }


def variances(states: Sequence[SavedState], settings: Iterable[Setting], footprint: float) -> dict[str, Floats]:
    """Return the columns of the transmission's variance in a footprint. Its error needs two states or more."""
    found = np.array([[transmission(one, footprint, *each.observer).variance for one in states] for each in settings])
    error = _error_of_mean(found, np.full(len(found), math.nan))
    return {"transmission_variance": found.mean(axis=1), "transmission_variance_error": error}


def _error_of_mean(table: Floats, of_one: Floats) -> Floats:
    """Return the error of each row's mean over the states, or `of_one` if there is only one."""
    return np.std(table, axis=1, ddof=1) / math.sqrt(table.shape[1]) if table.shape[1] > 1 else of_one
