"""This module writes a snapshot in other programs' formats, a piece at a time."""

from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ringsim_mpi.analysis.output import check_output, replacing
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.particles import MARKS, Particles

_LINES_AT_ONCE = 2**14
_VTK_TYPES = {"f": "Float64", "i": "Int64"}
_VTK_ARRAY = '<DataArray type="{}" Name="{}" NumberOfComponents="{}" format="appended" offset="{}"/>'
_VTK_PIECE = """\
<?xml version="1.0"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>
<FieldData><DataArray type="Float64" Name="TimeValue" NumberOfTuples="1" format="ascii">{time!r}</DataArray></FieldData>
<Piece NumberOfPoints="{count}" NumberOfVerts="{count}">
<Points>{position}</Points>
<Verts>{connectivity}{offsets}</Verts>
<PointData Scalars="radius" Vectors="velocity">{data}</PointData>
</Piece>
</PolyData>
<AppendedData encoding="raw">
_"""


def export_state(state: SavedState, path: Path) -> None:
    """Write a state in the format that the name's ending stands for."""
    check_output(path, (".csv", ".vtp"))
    with replacing(path) as partial, partial.open("wb") as file:
        (_write_csv if path.suffix.lower() == ".csv" else _write_vtp)(state, file)


def _write_csv(state: SavedState, file: BinaryIO) -> None:
    """Write a particle table. Python's `repr` is the shortest text that reads back as the same bits."""
    for piece in state.pieces():
        columns = {"id": piece.id, "mass": piece.mass, "radius": piece.radius}
        for prefix, vectors in (("", piece.position), ("v", piece.velocity), ("spin_", piece.spin)):
            if vectors is not None:
                columns |= {prefix + axis: values for axis, values in zip("xyz", vectors.T)}
        columns |= {name: marks.astype(int) for name, marks in piece.arrays().items() if name in MARKS}
        if file.tell() == 0:
            file.write(f"{','.join(columns)}\n".encode())
        for start in range(0, len(piece), _LINES_AT_ONCE):
            rows = zip(*(values[start : start + _LINES_AT_ONCE].tolist() for values in columns.values()))
            file.write("".join(f"{','.join(map(repr, row))}\n" for row in rows).encode())


def _write_vtp(state: SavedState, file: BinaryIO) -> None:
    """Write VTK's XML PolyData, one vertex a particle. Each array follows the XML as its length and its bytes."""
    tags, places, sizes = {}, {}, {}
    end = 0
    for name, array in _vtk_arrays(state.bodies, 0).items():  # Any particles tell the arrays' names and types.
        components = 3 if array.ndim == 2 else 1
        tags[name] = _VTK_ARRAY.format(_VTK_TYPES[array.dtype.kind], name, components, end)
        places[name] = end
        sizes[name] = 8 * components * state.count
        end += 8 + sizes[name]
    shape = {name: tags.pop(name) for name in ("position", "connectivity", "offsets")}
    head = _VTK_PIECE.format(time=state.time, count=state.count, data="\n".join(tags.values()), **shape)
    start = file.write(head.encode())

    def append(name: str, content: bytes) -> None:
        file.seek(start + places[name])
        places[name] += file.write(content)

    for name, size in sizes.items():
        append(name, size.to_bytes(8, "little"))
    written = 0
    for piece in state.pieces():
        for name, array in _vtk_arrays(piece, written).items():
            append(name, array.astype(array.dtype.newbyteorder("<")).tobytes())
        written += len(piece)
    file.seek(start + end)
    file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _vtk_arrays(piece: Particles, first_row: int) -> dict[str, Any]:
    rows = first_row + np.arange(len(piece), dtype=np.int64)
    marks = {name: values.astype(np.int64) for name, values in piece.arrays().items() if name in MARKS}
    return piece.arrays() | marks | {"connectivity": rows, "offsets": rows + 1}
