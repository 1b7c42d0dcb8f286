"""However people save a table, it gives the clean file's particles or a message with file, line and cause."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ringsim_mpi as rs
from ringsim_mpi.io.tables import lines
from ringsim_mpi.io.tables.text import TextTable
from ringsim_mpi.particles import concatenate
from ringsim_mpi.settings.contents import Table
from ringsim_mpi.settings.sections import SI_GRAVITY
from tests.support import NO_COLLISIONS, SHEET, bits, everyone, scenario

pytestmark = pytest.mark.mpi

HEADER = "mass,radius,x,y,z,vx,vy,vz"
ROWS = ["1884.5,0.5,-2.25,3,0.125,1e-05,0,-4", "2,0.25,7,-1.5,0,0,2.5,0", "3,0.75,1,6,-0.5,-0.001,0,1"]
BODY = "\n".join(ROWS) + "\n"
CLEAN = f"{HEADER}\n{BODY}"
VALUES = np.array([row.split(",") for row in ROWS], float)
NAMES = HEADER.split(",")
UNITS = ["kg", "m", "m", "m", "m", "m/s", "m/s", "m/s"]


def particles_of(values, **more):
    return rs.Particles(mass=values[:, 0], radius=values[:, 1], position=values[:, 2:5], velocity=values[:, 5:], **more)


def prefixed(*cells):
    return "".join(f"{cell}{row}\n" for cell, row in zip(cells, ROWS))


@pytest.fixture(scope="module")
def load(comm, tmp_path_factory):
    """Save a table, and start a simulation from it on all ranks."""
    folder = comm.broadcast(tmp_path_factory.mktemp("tables") if comm.is_root else None)

    def load(content, **settings):
        comm.allgather(None)
        if comm.is_root:
            (folder / "table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        comm.allgather(None)
        table = {"particles.file": str(folder / "table.csv"), "physics.G": SI_GRAVITY}
        return everyone(rs.Simulation(scenario(SHEET, NO_COLLISIONS, table, **settings)))

    return load


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows-1252": f"Größe der Teilchen, 3 µm\n{CLEAN}".encode("cp1252"),
    "Shift JIS": f"# 粒子の表\n{CLEAN}".encode("cp932"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "titles, blanks and comments": f"Run 7: x y z at rest\n\n{HEADER}\n---\n{ROWS[0]} # big\n,,,\n% hm\n"
    + "\n".join(ROWS[1:]),
    "header behind #": f"# made by savetxt\n# {CLEAN}".replace(",", " "),
    "comment that names columns": f"{HEADER}\n# id x y z vx vy vz mass radius are in SI\n{BODY}",
    "aliases": f"M,R,Pos_X,Pos_Y,Pos_Z,V_X,V_Y,V_Z\n{BODY}",
    "units in brackets": " ".join(map("{} [{}]".format, NAMES, UNITS)) + "\n" + BODY.replace(",", " "),
    "row of units": f"{HEADER}\n{','.join(UNITS)}\n{BODY}",
    "bracketed row of units": f"{HEADER}\n# [{'],['.join(UNITS)}]\n{BODY}".replace(",", " "),
    "pandas index": f",{HEADER}\n" + prefixed("5,", "9,", "2,"),
    "printed by pandas": (f"  {HEADER}\n" + prefixed("0 ", "1 ", "2 ")).replace(",", "  "),
    "tabs and notes": (f"skip,{HEADER}\n" + prefixed("big one,", "small,", ",")).replace(",", "\t"),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "Fortran exponents": CLEAN.replace("1e-05", "1.0D-05").replace("1884.5", "0.18845d+4"),
    "Fortran exponents without a letter": CLEAN.replace("1e-05", "0.1-004").replace("1884.5", "0.18845+004"),
    "typographic minus": CLEAN.replace("-", "−"),
    "joined tables": f"{HEADER}\n{ROWS[0]}\n\ufeff{HEADER}\n{ROWS[1]}\n{ROWS[2]}\n",
    "code fence": f"```csv\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", SAME_AS_CLEAN)
def test_a_form_gives_the_clean_files_particles(load, form):
    assert bits(load(SAME_AS_CLEAN[form])) == bits(particles_of(VALUES))


def test_diameters_are_halved_and_missing_z_columns_are_zero(load):
    expected = rs.Particles(mass=3, radius=0.5, position=[[1, 2, 0]], velocity=[[4, 5, 0]], id=[2**62 + 1])
    assert bits(load(f"vy,vx,diameter,y,x,m,id\n5,4,1,2,1,3,{2**62 + 1}\n")) == bits(expected)


def test_settings_name_the_columns_and_settle_the_decimal_mark(load):
    assert bits(load(f"3\n{BODY}", particles_columns=NAMES)) == bits(particles_of(VALUES))
    assert load("m;r;x;y;vx;vy\n1,250;1;0;0;0;0\n", particles_decimal=",").mass.tolist() == [1.25]


def test_a_radius_is_needed_only_if_particles_collide(load):
    table = "# x y vx vy are in SI\nm,x,y,vx,vy\n3,1,2,4,5\n"
    assert bits(load(table)) == bits(rs.Particles(mass=3, radius=0, position=[[1, 2, 0]], velocity=[[4, 5, 0]]))
    with pytest.raises(rs.InputError, match=r'line 2: no column for radius; add one, or set collisions.model = "none"'):
        load(table, collisions_model="hard")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "top", ["0.5\n3\n", "0.5 3 3 -1e-9 2e-9 -3e-9 0 0 0 0 0\n", "1 1 1 1 1 1 1 1\n" * 2500], ids=len
)
def test_skipped_lines_are_not_read_whatever_they_hold(load, top, encoding):
    table = (top + BODY.replace(",", "\t")).encode(encoding)
    assert bits(load(table, particles_columns=NAMES, particles_skip_lines=top.count("\n"))) == bits(
        particles_of(VALUES)
    )


def test_a_numeric_header_and_a_skip_past_the_end_name_the_setting(load):
    with pytest.raises(rs.InputError, match=r"line 1: .* particles.skip_lines"):
        load(f"0.5,3,3,0,0\n{BODY}", particles_columns=NAMES)
    with pytest.raises(rs.InputError, match=r"no row of numbers below the 9 lines of particles.skip_lines"):
        load(CLEAN, particles_skip_lines=9)


def dump(values=VALUES, attributes="mass radius x y z vx vy vz", atoms=3, tilt=""):
    top = f"ITEM: TIMESTEP\n100\nITEM: NUMBER OF ATOMS\n{atoms}\nITEM: BOX BOUNDS pp pp ff\n" + f"-8 8{tilt}\n" * 3
    rows = "".join(f"{k} 1 {' '.join(map(repr, row))} \n" for k, row in enumerate(values.tolist(), 1))
    return f"{top}ITEM: ATOMS id type {attributes}\n{rows}"


SCALED = np.hstack([VALUES[:, :2], (VALUES[:, 2:5] + 8) / 16, VALUES[:, 5:]])
DUMPS = {
    "plain": dump(),
    "with units and time": f"ITEM: UNITS\nsi\nITEM: TIME\n0.5\n{dump()}",
    "unwrapped": dump(attributes="mass radius xu yu zu vx vy vz"),
    "scaled": dump(SCALED, "mass radius xs ys zs vx vy vz"),
    "in two forms": dump(np.hstack([SCALED[:, 2:5], VALUES]), "xs ys zs mass radius x y z vx vy vz"),
    "in a general triclinic box": dump(tilt=" 0 0"),
}


@pytest.mark.parametrize("form", DUMPS)
def test_a_lammps_dump_gives_its_atoms(load, form):
    assert bits(load(DUMPS[form])) == bits(particles_of(VALUES, id=[1, 2, 3]))


def test_of_several_frames_the_user_chooses_one(load):
    frames = dump(VALUES / 4) + dump(VALUES / 2) + dump()
    with pytest.raises(rs.InputError, match=r"several frames.* 0 for the first and 24 for the last"):
        load(frames)
    for skipped, values in [(0, VALUES / 4), (12, VALUES / 2), (24, VALUES)]:
        assert bits(load(frames, particles_skip_lines=skipped)) == bits(particles_of(values, id=[1, 2, 3]))


@pytest.mark.parametrize("skipped", [1, 2, 14, 602])
def test_the_units_above_a_dumps_first_frame_hold_for_every_frame(load, skipped):
    frames = f"ITEM: UNITS\ncgs\n{dump() * 51}"
    assert len(load(frames, particles_skip_lines=skipped, physics_G=6.674e-8)) == 3
    with pytest.raises(rs.InputError, match=r"in cgs units.* is not SI"):
        load(frames, particles_skip_lines=skipped)


def test_of_joined_dumps_each_has_its_own_units(load):
    frames = f"ITEM: UNITS\ncgs\n{dump()}ITEM: UNITS\nsi\n{dump() * 2}ITEM: UNITS\ncgs\n{dump()}"
    assert len(load(frames, particles_skip_lines=28)) == 3


def test_units_other_than_si_pass_if_g_has_its_value_in_them(load):
    table = "m [g],r [cm],x [cm],y [cm],vx [cm/s],vy [cm s^-1]\n1,1,0,0,0,0\n"
    assert load(table, physics_G=6.674e-8).mass.tolist() == [1]
    with pytest.raises(rs.InputError, match=r"line 1: in this table's units G is 6.6743e-08, but physics.G is 1"):
        load(table, physics_G=1.0)


REFUSED = {
    "line 1: the unit of 'mass [g]' is not SI": CLEAN.replace("mass", "mass [g]"),
    "line 1: 'x [m]' and 'y (km)' use different units": CLEAN.replace(",x,y", ",x [m],y (km)"),
    "line 1: the unit of 'radius [km]' is not SI": f"{HEADER}\n# kg,km,km,km,km,km/s,km/s,km/s\n{BODY}",
    "line 1: the unit of 'x [furlong]' is no unit of length": CLEAN.replace(",x,", ",x [furlong],"),
    "line 1: no column for vz": CLEAN.replace("vz", "vzz"),
    "line 1: 'radius' and 'd' both give radius": f"{HEADER},d\n" + BODY.replace("\n", ",1\n"),
    "line 1: no header names the columns": BODY,
    "line 2: the commas in numbers could mark decimals or thousands": "m;r;x;y;vx;vy\n1,250;1;0;0;0;0\n",
    "line 2: the points in numbers could mark decimals or thousands": "m;r;x;y;vx;vy\n1.250;1;0;0;0;0\n",
    "line 2 has a comma in a number, and line 3 a point": "m r x y vx vy\n1,250 1 0 0 0 0\n1 0.5 0 0 0 0\n",
    "line 2: mass is '1,884.5', but must have no thousands separators": CLEAN.replace("1884.5", '"1,884.5"'),
    "line 2: there are 8 columns, but the row '1,884.5": CLEAN.replace("1884.5", "1,884.5"),
    "line 2: there are 9 columns": f"id,{HEADER}\n" + prefixed("0,", "1,", "2,").replace("\n", ",7\n"),
    "line 2: mass is '#DIV/0!'": CLEAN.replace("1884.5", "#DIV/0!"),
    "line 3: mass is '#N/A'": CLEAN.replace("\n2,", "\n#N/A,"),
    "line 3: x is empty": CLEAN.replace(",7,", ",,"),
    "line 3: position is inf": CLEAN.replace(",7,", ",1e999,"),
    "line 4: radius is -0.75": CLEAN.replace("0.75", "-0.75"),
    "line 4: the row 'Total' is no particle": f",{HEADER}\n" + prefixed("0,", "1,", "Total,"),
    "line 3: id is '1.5'": f"id,{HEADER}\n" + prefixed("0,", "1.5,", "2,"),
    "two particles have the id 4": f"id,{HEADER}\n" + prefixed("4,", "1,", "4,"),
    "line 5: this header differs from the first": f"# {CLEAN}# x,y,z,vx,vy,vz,mass,radius\n{BODY}",
    "line 5: the line is longer than 10,000 characters": CLEAN + "1" * 10_001 + "\n" + BODY,
    "line 1: the line is longer than 10,000 characters": "1," * 10**6,
    "no row of numbers in the first 2,000 lines": "\n" * 3000 + CLEAN,
    "ITEM: NUMBER OF ATOMS is 4, but the frame has 3 rows": dump(atoms=4),
    "line 9: scaled positions need the bounds of a box without tilt": dump(attributes="m r xs y z vx vy vz", tilt=" 1"),
    "line 11: the unit of 'mass [g]' is not SI": f"ITEM: UNITS\ncgs\n{dump()}",
    "line 1: this frame of a LAMMPS dump has no ITEM: ATOMS": dump()[:40],
    "this frame of a LAMMPS dump has no ITEM: ATOMS": dump().replace("ITEM: ATOMS", "ATOMS") + dump(),
    "has no row of numbers": HEADER,
    "is empty": "",
    "is a zip archive or a spreadsheet": b"PK\x03\x04" + bytes(50),
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_doubtful_or_broken_table_is_refused_with_file_line_and_cause(load, message):
    with pytest.raises(rs.InputError, match=r"table\.csv") as caught:
        load(REFUSED[message])
    assert message in str(caught.value)


@pytest.mark.parametrize("first", ["nan,nan,nan,nan,nan,nan,nan,nan", "1,2,3", "x,,,,,1,2,3"])
def test_without_a_header_a_broken_first_row_is_not_taken_for_a_title(load, first):
    with pytest.raises(rs.InputError, match="line 1: "):
        load(f"{first}\n{BODY}", particles_columns=NAMES)


forms = st.fixed_dictionaries(
    {
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "exponent": st.sampled_from("eEdD"),
        "order": st.permutations(range(9)),
        "id_form": st.sampled_from(["d", ".17e"]),
        "has_index": st.booleans(),
        "rows": st.integers(2, 150),
        "seed": st.integers(0, 2**32),
    }
)


def random_table(form):
    """Particles, and the cells of a table of them, header first."""
    random = np.random.default_rng(form["seed"])
    values = random.uniform(-7, 7, (form["rows"], 8)) * 10.0 ** random.integers(-30, 1, (form["rows"], 8))
    values[:, :2] = np.abs(values[:, :2])
    ids = np.cumsum(random.integers(1, 10**6, form["rows"]))
    table = [[*NAMES, "ID"]]
    for row, number in zip(values.tolist(), ids.tolist()):
        cells = [*map(repr, row), format(number, form["id_form"])]
        table.append([cell.replace(".", form["marks"][1]).replace("e", form["exponent"]) for cell in cells])
    table = [[row[k] for k in form["order"]] for row in table]
    if form["has_index"]:
        table = [[str(k - 1) if k else "index", *row] for k, row in enumerate(table)]
    return particles_of(values, id=ids), table


def saved(table, form):
    return "".join(form["marks"][0].join(row) + form["line_end"] for row in table).encode(form["encoding"])


@given(forms, st.lists(st.integers(0, 150), max_size=3))
def test_any_mix_of_forms_gives_the_same_bits(load, form, interruptions):
    particles, table = random_table(form)
    for k, line in zip(interruptions, (["# " + table[-1][0], *table[-1][1:]], [""], ["// µ"])):
        table.insert(k, line)
    assert bits(load(saved(table, form))) == bits(particles)


@given(forms, st.integers(0, 10**6), st.sampled_from(["", "nan", "-inf", "1e", "1-2", "#REF!", "0x10", "1_0", "****"]))
def test_one_spoilt_cell_anywhere_is_refused_with_its_line(load, form, choice, spoilt):
    _, table = random_table(form)
    row = 1 + choice % form["rows"]
    table[row][-1 - choice // 150 % 9] = spoilt
    with pytest.raises(rs.InputError, match=rf"table\.csv, line {row + 1}: "):
        load(saved(table, form))


@given(st.lists(st.sampled_from([*CLEAN.split(","), *',;\t "#\n\r[(\x00é', HEADER, ROWS[0]]), max_size=60))
def test_a_jumble_gives_particles_or_an_input_error_and_nothing_else(load, pieces):
    try:
        assert len(load(f"{HEADER}\n" + "".join(pieces))) > 0
    except rs.InputError as error:
        assert "table.csv" in str(error)


@given(forms, st.integers(1, 200))
def test_the_shares_of_any_number_of_ranks_make_up_the_table(tmp_path_factory, form, ranks):
    particles, table = random_table(form)
    (path := tmp_path_factory.getbasetemp() / "shares.csv").write_bytes(saved(table, form))
    source = TextTable(path, Table(), SI_GRAVITY)
    pieces = itertools.chain.from_iterable(source.read(rank, ranks) for rank in range(ranks))
    assert bits(concatenate(list(pieces))) == bits(particles)


def test_the_memory_for_reading_does_not_grow_with_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr(lines, "CHUNK_BYTES", 2**14)
    (path := tmp_path / "long.csv").write_text(HEADER + "\n" + BODY * 30_000)
    tracemalloc.start()
    rows = sum(map(len, TextTable(path, Table(), SI_GRAVITY).read(0, 1)))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert rows == 90_000 and peak < path.stat().st_size / 4
