import fcntl

import h5py
import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.direct_sum import direct_sum, force_error
from ringsim_mpi.io.snapshot_reader import SnapshotFile
from ringsim_mpi.neighbours.history import history_in
from tests.support import ROOT, SHEET, bits, cloud, everyone, scenario


@pytest.fixture
def saved(shared_path):
    particles = cloud(300, [20, 16, 2], radius=0.2, speed=0.1, shear=-1.5, mass=0.01)
    particles.id, particles.spin = particles.id * 2**50 + 1, particles.velocity[::-1].copy()
    settings = scenario(SHEET, output_accelerations=True, gravity_method="direct")
    simulation = rs.Simulation(settings, particles=particles)
    simulation.run(7)
    simulation.save(shared_path / "saved.h5")
    return simulation, shared_path / "saved.h5"


@pytest.mark.mpi
def test_a_snapshot_holds_the_state_bit_for_bit_and_gravity_at_its_positions(saved):
    simulation, path = saved
    snapshot = rs.read_snapshot(path)
    assert bits(snapshot.particles) == bits(everyone(simulation))
    assert (snapshot.step, snapshot.time, snapshot.scenario) == (7, simulation.time, simulation.scenario)
    assert force_error(snapshot.acceleration, direct_sum(snapshot.scenario, snapshot.particles, snapshot.time)) < 1e-12


def test_a_snapshot_has_the_gadget_layout(saved):
    with h5py.File(saved[1]) as file:
        header = file["Header"].attrs
        assert header["NumPart_Total"].tolist() == header["NumPart_ThisFile"].tolist() == [0, 300, 0, 0, 0, 0]
        assert (header["BoxSize"], header["Time"], header["NumFilesPerSnapshot"]) == (20, 0.07, 1)
        assert not header["MassTable"].any() and not header["NumPart_Total_HighWord"].any()
        vectors, numbers = (
            ("Coordinates", "Velocities", "Spins", "Acceleration"),
            ("Masses", "Radii", "ParticleIDs"),
        )
        shapes = {name: dataset.shape for name, dataset in file["PartType1"].items()}
        assert shapes == dict.fromkeys(vectors, (300, 3)) | dict.fromkeys(numbers, (300,))


def test_no_flipped_bit_or_cut_changes_what_is_read_without_an_error(saved):
    whole, original = saved[1].read_bytes(), rs.read_snapshot(saved[1])
    random, refused = np.random.default_rng(0), 0
    places = [*random.integers(0, 4096, 60), *random.integers(0, len(whole), 60)]
    flipped = [whole[:k] + bytes([whole[k] ^ 1 << k % 8]) + whole[k + 1 :] for k in places]
    for damaged in flipped + [whole[:k] for k in (0, 100, len(whole) // 2, len(whole) - 1)]:
        saved[1].write_bytes(damaged)
        try:
            read = rs.read_snapshot(saved[1])
        except rs.InputError as error:
            assert "damaged" in str(error)
            refused += 1
        else:  # Padding between HDF5's structures.
            assert (bits(read.particles), read.time, read.scenario) == (
                bits(original.particles),
                0.07,
                original.scenario,
            )
    assert refused > 80


def test_a_newer_format_is_refused_by_name(saved):
    with h5py.File(saved[1], "r+") as file:
        file["Ringsim"].attrs["FormatVersion"] = 99
    with pytest.raises(rs.InputError, match=r"format version 99.*upgrade"):
        rs.read_snapshot(saved[1])


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, False, True, "best-effort"])
def test_a_snapshot_that_the_user_has_open_in_h5py_is_read_and_stays_open(saved, mode, locking):
    simulation, path = saved
    with h5py.File(path, mode, locking=locking) as file:
        masses = file["PartType1/Masses"]
        assert bits(rs.read_snapshot(path).particles) == bits(everyone(simulation))
        assert rs.Simulation.resume(path).steps == 7
        assert sorted(masses) == sorted(everyone(simulation).mass)


def test_a_snapshot_that_another_program_has_locked_is_read(saved):
    with saved[1].open("r+b") as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # As HDF5 does for a writer.
        with pytest.raises(OSError, match="lock"):
            h5py.File(saved[1], locking=True)
        assert rs.read_snapshot(saved[1]).step == 7


def test_a_file_that_is_marked_as_being_written_is_not_called_damaged(tmp_path):
    with h5py.File(tmp_path / "open.h5", "w", libver="latest") as file:
        file.flush()
        (tmp_path / "marked.h5").write_bytes((tmp_path / "open.h5").read_bytes())
    with pytest.raises(rs.InputError, match=r"^another program has .* open for writing"):
        rs.read_snapshot(tmp_path / "marked.h5")


@pytest.mark.parametrize("run", ["second_release/lasting", "second_release/soft", "third_release/a-ring"])
def test_read_snapshot_takes_the_contacts_history_and_no_other_block(run, monkeypatch):
    path = ROOT / "tests" / "io" / "data" / f"runs_of_{run}" / "snapshot_00000104.h5"
    file = SnapshotFile(path)
    assert file.read_blocks(only_history=True).keys() == history_in(file.read_blocks()).keys() != set()
    names = []
    pieces = SnapshotFile._pieces
    monkeypatch.setattr(SnapshotFile, "_pieces", lambda *given: names.append(given[-1]) or pieces(*given))
    rs.read_snapshot(path)
    assert "PartType1/Masses" in names and "Ringsim/Blocks/held_gravity" not in names
