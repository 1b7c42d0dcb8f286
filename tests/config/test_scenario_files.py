"""Scenario files as editors save them, and the limits on what they may ask for."""

import pytest

import ringsim_mpi as rs
from ringsim_mpi.config.files import MAX_SCENARIO_BYTES, built_in_scenarios

TEXT = "# Größe in µm\n" + built_in_scenarios()["a-ring"].read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_do_not_change_a_scenario(tmp_path, encoding, line_end):
    (tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding, errors="replace"))
    assert rs.Scenario.load(tmp_path / "mine.toml") == rs.Scenario.load("a-ring")


REFUSED = {
    r"not valid TOML.*line 2.*'seed =\\xa01'": "\nseed =\xa01\n",
    "has no settings": "# to do\n",
    "over 1 MiB": "#" * MAX_SCENARIO_BYTES + TEXT,
    r"ghost_boxes.* 64": "[box]\nghost_boxes = [65, 1]",
    "the limit is 20,000": "time.dt = 1\n[box]\nghost_boxes = [20, 20, 20]",
    "the limit is 1,048,576": "time.dt = 1\n[box]\nroot_boxes = [2000, 2000]",
}


@pytest.mark.parametrize("message", REFUSED)
def test_a_broken_or_outsized_scenario_is_refused_by_name(tmp_path, message):
    (tmp_path / "mine.toml").write_text(REFUSED[message], encoding="utf-8")
    with pytest.raises(rs.InputError, match=rf"mine\.toml.*{message}"):
        rs.Scenario.load(tmp_path / "mine.toml")
