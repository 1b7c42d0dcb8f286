"""numpy archives, and Gadget-style HDF5 from other codes."""

import io

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ringsim_mpi as rs
from ringsim_mpi.io.tables import arrays
from tests.support import NO_COLLISIONS, PLAIN, SHEET, bits, cloud, everyone, scenario

pytestmark = pytest.mark.mpi

FIVE = cloud(5, [20, 16, 2], radius=0.1, speed=1.0)
ARCHIVE = {"pos": FIVE.position, "vel": FIVE.velocity, "m": FIVE.mass, "r": FIVE.radius}
GROUP = {"Coordinates": FIVE.position, "Velocities": FIVE.velocity, "Masses": FIVE.mass, "Radii": FIVE.radius}


@pytest.fixture(scope="module")
def load(comm, tmp_path_factory):
    folder = comm.broadcast(tmp_path_factory.mktemp("tables") if comm.is_root else None)

    def load(name, content, *settings):
        comm.allgather(None)
        if comm.is_root:
            (folder / name).write_bytes(content)
        comm.allgather(None)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(arrays, "ROWS_AT_ONCE", 7)
            return everyone(rs.Simulation(scenario(SHEET, PLAIN, *settings, particles_file=str(folder / name))))

    return load


def npz(members, save=np.savez):
    save(stream := io.BytesIO(), **members)
    return stream.getvalue()


def gadget(groups, **header):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.create_group("Header").attrs.update(header)
        for kind, datasets in groups.items():
            file.create_group(f"PartType{kind}").update({k: v for k, v in datasets.items() if v is not None})
    return stream.getvalue()


@given(
    count=st.integers(1, 50),
    save=st.sampled_from([np.savez, np.savez_compressed]),
    layout=st.sampled_from(["C", "F", "columns"]),
    kind=st.sampled_from(["<f8", ">f8", "<f4"]),
)
def test_an_archive_in_any_layout_gives_its_particles(load, count, save, layout, kind):
    given = cloud(count, [19, 15, 2], seed=count, speed=1.0)
    position, velocity, mass = (array.astype(kind) for array in (given.position, given.velocity, given.mass))
    members = {"Mass": mass, "diameter": 0.5, "id": 2**60 + np.arange(count, dtype=np.uint64), "spin": velocity}
    if layout == "columns":
        members |= dict(zip(["x", "y", "z", "vx", "vy", "vz"], [*position.T, *velocity.T]))
    else:
        members |= {"position": np.array(position, order=layout), "velocity": np.array(velocity, order=layout)}
    expected = rs.Particles(
        position=position, velocity=velocity, mass=mass, radius=0.25, id=members["id"], spin=velocity
    )
    assert bits(load("table.npz", npz(members, save))) == bits(expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"m": np.ones(4)}, r"m has shape \(4,\), but \(5,\) is needed"),
        ({"vel": np.ones((4, 3))}, r"vel has shape \(4, 3\)"),
        ({"pos": FIVE.position.T}, r"pos has shape \(3, 5\)"),
        ({"r": np.array([1, 1, 1, 1, np.nan])}, "row 4: radius is nan"),
        ({"r": np.array([None] * 5)}, "r holds object, not real numbers"),
        ({"id": np.arange(5) / 2}, "ids must be whole numbers"),
        ({"x": np.ones(5)}, "both give x"),
    ],
)
def test_a_wrong_archive_is_refused_by_array(load, change, message):
    with pytest.raises(rs.InputError, match=rf"table\.npz.*{message}"):
        load("table.npz", npz(ARCHIVE | change))


@given(st.floats(0, 1, exclude_max=True), st.integers(0, 7))
def test_a_flipped_bit_in_an_archive_is_refused_or_harmless(load, where, bit):
    many = cloud(600, [20, 16, 2], radius=0.1)  # Longer than what zipfile reads ahead.
    data = bytearray(
        npz({"pos": np.asfortranarray(many.position), "vel": many.velocity, "m": many.mass, "r": many.radius})
    )
    data[int(where * len(data))] ^= 1 << bit
    try:
        assert bits(load("table.npz", bytes(data))) == bits(many)
    except rs.InputError as error:
        assert "table.npz" in str(error)


@given(st.integers(0, 30), st.integers(1, 30), st.booleans())
def test_gadget_groups_follow_one_another_with_masses_from_the_table(load, first, second, has_ids):
    expected = cloud(first + second, [20, 16, 2], radius=0.1, speed=1.0)
    expected.mass[first:], expected.id = 0.25, expected.id * (3 if has_ids else 1)
    groups = {
        kind: {
            "Coordinates": part.position,
            "Velocities": part.velocity,
            "Masses": part.mass if kind == 0 else None,
            "Radii": part.radius,
            "ParticleIDs": part.id.astype(np.uint32) if has_ids else None,
        }
        for kind, part in [(0, expected[:first]), (4, expected[first:])]
    }
    assert bits(load("state.hdf5", gadget(groups, MassTable=[0, 0, 0, 0, 0.25, 0]))) == bits(expected)


def test_gadget_particles_without_radii_are_points_that_cannot_collide(load):
    points = gadget({1: GROUP | {"Radii": None}})
    assert not load("state.hdf5", points, NO_COLLISIONS).radius.any()
    with pytest.raises(rs.InputError, match="no dataset Radii"):
        load("state.hdf5", points)


REFUSED = {
    "one of several files": lambda: gadget({1: GROUP}, NumFilesPerSnapshot=4),
    "no PartType group": lambda: gadget({}),
    "PartType1: there is no dataset Masses": lambda: gadget({1: GROUP | {"Masses": None}}, MassTable=np.zeros(6)),
    "PartType1: Velocities has shape": lambda: gadget({1: GROUP | {"Velocities": np.ones((5, 2))}}),
    "PartType1, row 3: mass is -1": lambda: gadget({1: GROUP | {"Masses": [1, 1, 1, -1, 1]}}),
    "is damaged": lambda: gadget({1: GROUP})[:-50],
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_wrong_gadget_file_is_refused_by_dataset(load, message):
    with pytest.raises(rs.InputError, match=rf"state\.hdf5.*{message}"):
        load("state.hdf5", REFUSED[message]())


def test_an_archive_needs_radii_only_if_particles_collide(load):
    content = npz({name: array for name, array in ARCHIVE.items() if name != "r"})
    expected = rs.Particles(position=FIVE.position, velocity=FIVE.velocity, mass=FIVE.mass, radius=0)
    assert bits(load("points.npz", content, NO_COLLISIONS)) == bits(expected)
    with pytest.raises(rs.InputError, match=r"points\.npz: no column for radius"):
        load("points.npz", content)
