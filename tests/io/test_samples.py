"""Diagnostics that other programs have saved again."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

from ringsim_mpi.errors import InputError
from ringsim_mpi.io import series
from ringsim_mpi.io.tables.samples import read_samples

SAVED = {
    "numpy": "# step,time,energy\n0.0e+00 0.0e+00 1.5e+00\n1.0e+01 2.5e-01 -2.5e+00\n",
    "R": '"step" "time" "energy"\n"1" 0 0.0 1.5\n"2" 10 0.25 -2.5\n',
    "sort": "0,0.0,1.5\n10,0.25,-2.5\nstep,time,energy\n",
}


@pytest.mark.parametrize("program", SAVED)
def test_the_rows_come_back_as_they_were(program):
    samples = read_samples(Path("diagnostics.csv"), SAVED[program].encode())
    assert (samples.names, samples.faults) == (["step", "time", "energy"], [])
    assert list(samples.rows.values()) == ["0,0.0,1.5", "10,0.25,-2.5"]


def test_a_last_column_without_a_label_is_not_taken_for_names_before_the_rows():
    samples = read_samples(Path("diagnostics.csv"), b"step,time,energy\n0,0.0,1.5,7\n1,1.0,2.5,7\n")
    assert (samples.rows, len(samples.faults)) == ({}, 2)


OURS = "step,time,energy\n0,0.0,1.5\n10,0.25,nan\n"


def test_diagnostics_as_we_write_them_take_little_more_memory_than_their_numbers(tmp_path):
    rows = "".join(f"{step},{step / 7},{-step / 3}\n" for step in range(50_000))
    (path := tmp_path / "diagnostics.csv").write_text(f"step,time,energy\n{rows}")
    tracemalloc.start()
    columns = series.read_series(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(columns["energy"], -np.arange(50_000) / 3)
    assert peak < 2.5 * 50_000 * 3 * 8


@pytest.mark.parametrize("row", ["20,NaN,1", "20,Inf,1", "inf,1,1", "20.5,1,1", "10,0.25,2", "20,1,1,1"])
def test_a_row_that_numpy_would_take_but_is_no_sample_is_named(tmp_path, row):
    (path := tmp_path / "diagnostics.csv").write_text(f"{OURS}{row}\n")
    with pytest.raises(InputError, match="line 4: "):
        series.read_series(path)


@pytest.mark.filterwarnings("ignore:.*is rewritten")
def test_a_column_with_capitals_is_still_recorded_after_a_resume(tmp_path):
    path = tmp_path / "diagnostics.csv"
    series.append_rows(path, {"step": [0], "time": [0.0], "Lz": [1.5]})
    series.keep_rows(path, lambda step: True)
    series.append_rows(path, {"step": [1], "time": [0.5], "Lz": [2.5]})
    assert series.read_series(path)["lz"].tolist() == [1.5, 2.5]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("title", ["2024,5,,,,,", "粒子の表"])
def test_a_title_is_no_sample(title, encoding):
    samples = read_samples(Path("diagnostics.csv"), f"{title}\n{OURS}".encode(encoding))
    assert (list(samples.rows), samples.faults) == ([0, 10], [])
