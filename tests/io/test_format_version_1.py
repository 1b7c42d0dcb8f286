"""Every later version must open a snapshot of format 1. `python -m tests.io.test_format_version_1` made the file."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.rings import AS_REBOUND
from tests.run.runs import resume
from tests.support import SHEET, bits, cloud, last_snapshot, scenario

FIXTURE = Path(__file__).parent / "data" / "format_version_1.h5"


def simulation_at_step_5():
    settings = scenario(SHEET, AS_REBOUND, collisions_restitution=0.5, time_steps=5, output_plots=False)
    particles = cloud(60, [20, 16, 2], radius=0.8, speed=1.0, shear=-1.5, mass=0.01)
    simulation = rs.Simulation(settings, particles=particles)
    simulation.run()
    return simulation


def test_it_opens_with_the_values_that_plain_hdf5_finds():
    snapshot = rs.read_snapshot(FIXTURE)
    assert (snapshot.step, snapshot.time, snapshot.scenario.box.size) == (5, 0.05, [20, 16])
    with h5py.File(FIXTURE, locking=False) as file:
        assert file["Ringsim"].attrs["FormatVersion"] == 1
        stored = {name: dataset[:] for name, dataset in file["PartType1"].items()}
    names = {"position": "Coordinates", "velocity": "Velocities", "mass": "Masses", "radius": "Radii"}
    expected = rs.Particles(id=stored["ParticleIDs"], **{field: stored[name] for field, name in names.items()})
    assert bits(snapshot.particles) == bits(expected[np.argsort(expected.id)])


@pytest.mark.mpi
def test_it_resumes_as_the_run_that_made_it_goes_on(comm, shared_path):
    if comm.is_root:
        shutil.copy(FIXTURE, shared_path / "snapshot_00000005.h5")
    comm.allgather(None)
    assert resume(shared_path, 10, comm) == 0
    unbroken = simulation_at_step_5()
    unbroken.run(5)
    expected = comm.broadcast(unbroken.gather())
    # Not the same bits: the file may come from another kind of CPU.
    np.testing.assert_allclose(last_snapshot(shared_path).particles.position, expected.position, atol=1e-4)


def test_its_checksums_are_those_that_the_manual_defines():
    def mix(word, index):
        z = (word + (index + 1) * 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    with h5py.File(FIXTURE, locking=False) as file:
        stored = json.loads(file["Ringsim"].attrs["Checksums"])
        words = {name: file[name][:].ravel().view("<u8").tolist() for name in stored}
    assert len(stored) == 5
    assert stored == {name: sum(map(mix, values, range(len(values)))) % 2**64 for name, values in words.items()}


if __name__ == "__main__":
    simulation_at_step_5().save(FIXTURE)
