"""The A ring's brightness against azimuth."""

import tempfile
import time

import numpy as np

import ringsim_mpi as rs
from benchmarks.figures import finish, panels
from benchmarks.reference.rings import tiled_wakes

ELEVATION = 12


def asymmetry():
    """It should be faintest along its wakes. The time is for one geometry, on 121,200 particles."""
    scenario, particles = tiled_wakes(4)
    with tempfile.TemporaryDirectory() as folder:
        rs.Simulation(scenario, particles=particles).save(f"{folder}/state.h5")
        snapshot = rs.read_snapshot(f"{folder}/state.h5")
    azimuths, seen, seconds = np.arange(0, 180, 10), [], []
    for azimuth in azimuths:
        started = time.perf_counter()
        seen.append(rs.analysis.brightness(snapshot, (ELEVATION, azimuth), (ELEVATION, azimuth)))
        seconds.append(time.perf_counter() - started)
    better = [rs.analysis.brightness(snapshot, (ELEVATION, a), (ELEVATION, a), rays=2_000_000) for a in azimuths[::6]]
    faintest = np.degrees(np.angle(-np.sum(seen * np.exp(2j * np.radians(azimuths))))) / 2 % 180
    along_wakes = 90 + rs.analysis.autocorrelation(snapshot).pitch_angle

    figure, (axes,) = panels(1)
    axes.plot(azimuths, seen, "o-")
    axes.axvline(along_wakes, linestyle="--", color="grey", label="along the wakes")
    axes.set(xlabel="azimuth of the Sun and the observer (degrees)", ylabel=f"I/F at {ELEVATION}° and zero phase")
    axes.legend()
    finish(figure, "asymmetry")
    figures = {
        "faintest_at": faintest,
        "along_wakes": along_wakes,
        "amplitude": np.ptp(seen) / (max(seen) + min(seen)),
        "error": np.abs(np.divide(seen[::6], better) - 1).max(),
        "seconds": np.median(seconds),
    }
    return abs(faintest - along_wakes) < 10 and figures["amplitude"] > 0.05 and figures["error"] < 0.01, figures


CASES = [asymmetry]
