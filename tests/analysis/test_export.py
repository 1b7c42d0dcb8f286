import xml.etree.ElementTree as ET

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.planted import add_snapshot
from tests.analysis.program import call, refusal
from tests.support import NO_COLLISIONS, SHEET, bits, cloud, scenario


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.setattr("ringsim_mpi.io.snapshot_reader.ROWS_AT_ONCE", 64)
    particles = cloud(150, [20, 16, 2], radius=0.2, speed=0.1, shear=-1.5)
    particles.id, particles.spin = particles.id * 2**55 + 1, 1e-300 * particles.velocity[::-1]
    particles.velocity[0] = -0.0, 5e-324, 1e22
    return particles, add_snapshot(tmp_path, scenario(SHEET), 7, particles)


def test_a_csv_export_starts_a_run_with_the_same_bits_and_the_offset_is_named(saved, tmp_path):
    particles, path = saved
    said = call("export", path, tmp_path / "table.csv").stdout
    settings = scenario(SHEET, NO_COLLISIONS, gravity_method="none", particles_file=str(tmp_path / "table.csv"))
    assert bits(rs.Simulation(settings).gather()) == bits(particles)
    assert float(said.partition("box.shear_offset = ")[2]) == pytest.approx(-1.5 * 20 * 0.07)


def test_a_paraview_export_holds_every_array_where_its_xml_says(saved, tmp_path):
    particles, path = saved
    call("export", path, tmp_path / "state.vtp")
    head, _, appended = (tmp_path / "state.vtp").read_bytes().partition(b'<AppendedData encoding="raw">\n_')
    piece = ET.fromstring(head + b"</VTKFile>").find("PolyData/Piece")
    found = {}
    for array in piece.iter("DataArray"):
        start = int(array.get("offset")) + 8
        found[array.get("Name")] = appended[start : start + int.from_bytes(appended[start - 8 : start], "little")]
    vertices = {"connectivity": np.arange(150).tobytes(), "offsets": np.arange(1, 151).tobytes()}
    assert found == bits(particles) | vertices
    assert piece.get("NumberOfPoints") == "150"


def test_an_export_loses_nothing_that_was_there(saved, tmp_path):
    particles, path = saved
    (table := tmp_path / "table.csv").write_text("precious")
    assert "--overwrite" in refusal("export", path, table)
    assert "itself" in refusal("export", path, path, "--overwrite")
    assert ".csv or .vtp" in refusal("export", path, tmp_path / "table.xlsx")
    assert "no folder" in refusal("export", path, tmp_path / "missing" / "table.csv")
    path.write_bytes(path.read_bytes().replace(particles.mass[-1].tobytes(), bytes(8)))
    assert "checksum" in refusal("export", path, table, "--overwrite")
    assert table.read_text() == "precious" and set(tmp_path.iterdir()) == {path, table}
