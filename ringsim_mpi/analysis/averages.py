"""Time averages of a run's diagnostics."""

import math
import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.arguments import checked
from ringsim_mpi.simulation import Simulation, driver_of

_MOST_BLOCKS, _FEWEST_BLOCKS = 10, 4
_NOT_AVERAGED: tuple[str, ...] = ("step", "time", "dissipated", "escaped", "removed_energy", "removed_angular_momentum")
_NOT_AVERAGED += ("flowed_in", "flowed_out", "moonlet_a")
_VISCOSITIES = ("nu_trans", "nu_coll", "nu_grav")

_DRIFT_BLOCKS = 16
_FEWEST_ROWS_FOR_DRIFT = 8
_DRIFT_SIGNIFICANCE = 5.0
"""A drift's slope must exceed this many standard errors, as neighbouring blocks are seldom quite independent."""
_LEAST_DRIFT = 0.01
"""A drift must exceed this share of the mean, as even the rounding of what is conserved shows a trend."""
_CONSERVED_NEAR_ZERO = ("momentum_", "angular_momentum_")


@dataclass(frozen=True)
class Average:
    mean: float
    error: float
    """The standard error of the block means, or NaN with fewer than two rows."""
    drift: float | None = None
    """A trend's change over the averaged time: 0 with no trend, and None with too few rows to tell."""


RunLike: TypeAlias = str | os.PathLike[str] | Simulation


def series_of(run: RunLike) -> tuple[dict[str, Floats], Scenario]:
    history = driver_of(run).rows if isinstance(run, Simulation) else Path(run)
    if isinstance(history, Path):
        saved = SavedRun(history)
        return saved.columns, saved.scenario
    assert isinstance(run, Simulation)
    if not history:
        raise InputError("the simulation has no rows yet: measure it as it runs, with callback=rs.Simulation.measure")
    return {name: np.array([row.get(name, math.nan) for row in history], float) for name in history[-1]}, run.scenario


@checked
def read_diagnostics(run: RunLike) -> dict[str, Floats]:
    """Return the columns of a run directory's `diagnostics.csv`, by name. The run may still be going.

    Of a live simulation, they are those of the rows that have been measured.
    """
    return series_of(run)[0] if isinstance(run, Simulation) else SavedRun(Path(run)).columns


@checked
def read_events(run: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the columns of a run directory's `events.csv`, by name. There are none before the first event.

    Ids keep every digit. If some `into` is NaN, that column holds floats, of extended precision where that is needed.
    """
    return SavedRun(Path(run)).events


def superseded(names: Collection[str]) -> tuple[str, ...]:
    """Return the columns not to show: about an oblate planet, osculating elements say little."""
    return ("rms_eccentricity", "rms_inclination") if "rms_geometric_eccentricity" in names else ()


@checked
def time_averages(run: RunLike, settle: float | None = None) -> dict[str, Average]:
    """Return each column's mean after `settle`, and `nu_total`.

    `settle` is in orbits where the scenario has them, and in its unit of time otherwise; by default it is half
    the run. Blocks for the error are an orbit or longer where the run allows four of those. A breathing box is
    averaged over whole orbits.
    """
    columns, scenario = series_of(run)
    if not columns:
        return {}
    return average_columns(columns, settling_time(columns["time"], settle, scenario.period), scenario)


def settled_states(run: SavedRun, settle: float | None, most: int) -> list[SavedState]:
    """Return up to `most` snapshots from the settling time on. In a forced box they are at the newest one's phase."""
    first = run.newest.step / 2 if run.newest else 0
    if run.columns:
        start = settling_time(run.columns["time"], settle, run.scenario.period)
        first = round(np.interp(start, run.columns["time"], run.columns["step"]))
    return run.states(1 if run.scenario.moon else most, first, in_phase=bool(run.scenario.box.nonlinearity))


def settling_time(times: Floats, settle: float | None, period: float | None) -> float:
    start = times[-1] / 2 if settle is None else settle * (period or 1.0)
    if not 0 <= start <= times[-1] * (1 + 1e-12):
        raise settling_outside(settle or 0.0, times[-1], period)
    return float(min(start, times[-1]))


def settling_outside(settle: float, end: float, period: float | None) -> InputError:
    span = f"0 to {end / period:g} orbits" if period else f"0 to {end:g}"
    return InputError(f"the settling time, `settle`, is {settle:g}, but the run covers {span}")


def average_columns(columns: dict[str, Floats], start: float, scenario: Scenario) -> dict[str, Average]:
    # A row's rates are for the time before it, so the row at the settling time itself is left out if others follow.
    times = columns["time"]
    period = scenario.period
    rows = times > start * (1 + 1e-12)
    rows[-1] = True
    orbits = int((times[-1] - start) / period + 1e-6) if period else _MOST_BLOCKS
    blocks = min(max(min(orbits, _MOST_BLOCKS), _FEWEST_BLOCKS), int(rows.sum()))
    series = {name: values[rows] for name, values in columns.items() if name not in _NOT_AVERAGED}
    if "nu_trans" in series:
        series["nu_total"] = total_viscosity(series)
    if (q := scenario.box.nonlinearity) and period:
        # A viscosity counts by the surface density, so that its mean is that of the flux.
        squeeze = 1 - q * np.cos(scenario.omega * times[rows])
        series = {name: values / squeeze if name.startswith("nu_") else values for name, values in series.items()}
        series = _over_whole_orbits(series, (times[-1] - times[rows]) / period, orbits) if orbits else series
        blocks = min([blocks, *map(len, series.values())])
    averages = {}
    for name, values in series.items():
        means = _block_means(values, blocks)
        error = float(np.std(means, ddof=1) / math.sqrt(blocks)) if blocks > 1 else math.nan
        drift = 0.0 if name.startswith(_CONSERVED_NEAR_ZERO) else drift_of(values)
        averages[name] = Average(float(values.mean()), error, drift)
    return averages


def _block_means(values: Floats, blocks: int) -> Floats:
    return np.array([block.mean() for block in np.array_split(values, blocks)])


def total_viscosity(columns: Mapping[str, Floats]) -> Floats:
    return np.sum([columns[name] for name in _VISCOSITIES if name in columns], axis=0)


def _over_whole_orbits(series: dict[str, Floats], ago: Floats, orbits: int) -> dict[str, Floats]:
    """Return the mean of each of the last orbits. A breathing box's cycle is neither an error nor a drift."""
    orbit = np.floor(ago + 1e-6)
    groups = [orbit == number for number in np.unique(orbit[orbit < orbits])[::-1]]
    return {name: np.array([values[rows].mean() for rows in groups]) for name, values in series.items()}


def drift_of(values: Floats) -> float | None:
    """Return the rise of a line through block means, if it stands out from their scatter about it."""
    values = values[np.isfinite(values)]
    if len(values) < _FEWEST_ROWS_FOR_DRIFT:
        return None
    blocks = min(len(values), _DRIFT_BLOCKS)
    places = _block_means(np.linspace(-0.5, 0.5, len(values)), blocks)
    means = _block_means(values - values.mean(), blocks)
    rise, offset = np.polyfit(places, means, 1)
    scatter = np.std(means - offset - rise * places, ddof=2)
    error = scatter / (places.std() * math.sqrt(blocks))
    return float(rise) if abs(rise) > max(_DRIFT_SIGNIFICANCE * error, _LEAST_DRIFT * abs(values.mean())) else 0.0
