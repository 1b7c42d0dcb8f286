"""States and run directories with known contents, made without running a simulation."""

import numpy as np

import ringsim_mpi as rs
from ringsim_mpi.io.run_directory import RunDirectory
from ringsim_mpi.io.series import append_rows
from ringsim_mpi.io.snapshot_format import Header
from ringsim_mpi.io.snapshot_writer import write_snapshot
from ringsim_mpi.parallel.comm import Comm
from tests.support import SHEET, scenario


def snapshot(particles, size=(20.0, 16.0), time=0.0):
    """In a shearing box with Ω = 1."""
    return rs.Snapshot(scenario(SHEET, box_size=list(size)), 0, time, particles, None)


def with_moonlet(particles, radius, mass):
    moonlet = {"position": [[0, 0, 0]], "velocity": [[0, 0, 0]], "mass": [mass], "radius": [radius]}
    return rs.Particles(**{name: np.concatenate([getattr(particles, name), row]) for name, row in moonlet.items()})


def add_snapshot(folder, settings, step, particles):
    path = RunDirectory(folder).snapshot(step)
    write_snapshot(path, Header(settings, step, step * settings.dt), particles, {}, Comm())
    return path


def run_directory(folder, settings, states, columns=None):
    """`states` are particles by step. `columns` are diagnostics, one row a step from step 0."""
    folder.mkdir(exist_ok=True)
    directory = RunDirectory(folder)
    directory.scenario.write_text(settings.to_toml())
    for step, particles in states.items():
        add_snapshot(folder, settings, step, particles)
    for step, values in enumerate(zip(*(columns or {}).values())):
        row = {name: float(value) for name, value in zip(columns, values)}
        whole = {"step": step, "time": step * settings.dt} | row
        append_rows(directory.diagnostics, {name: [value] for name, value in whole.items()})
    return folder
