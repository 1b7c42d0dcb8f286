"""Scenario files as editors save them, and the limits on what they may ask for."""

import functools
import tracemalloc

import pytest

import ringsim_mpi as rs
from ringsim_mpi.scenario.files import MAX_SCENARIO_BYTES, built_in_scenarios
from ringsim_mpi.scenario.overrides import parse_assignment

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


DOTS = ".".join("a" * 40_000)
DEEP_VALUES = ["[" * 5000 + "]" * 5000, "{a = " * 5000, f"{{{DOTS} = 1}}", f'["""]"""", {{{DOTS} = 1}}]']
DEEP_LINES = [f"{DOTS} = 1", f"[{DOTS}]", f"[[{DOTS}]]", DOTS.replace("a", ' "=" ') + "= 1"]


@pytest.mark.parametrize("line", DEEP_LINES + [f"seed = {value}" for value in DEEP_VALUES], ids=len)
def test_a_deeply_nested_file_is_refused_before_it_takes_memory(tmp_path, line):
    (tmp_path / "mine.toml").write_text(line)
    tracemalloc.start()
    with pytest.raises(rs.InputError, match=r"mine\.toml is nested too deeply"):
        rs.Scenario.load(tmp_path / "mine.toml")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 10e6


def test_the_limit_on_nesting_holds_for_set_and_for_python():
    def nested(wrap):
        return functools.reduce(lambda inner, _: wrap(inner), range(5000), 1)

    for text in (f"{DOTS}=1", *(f"seed={value}" for value in DEEP_VALUES)):
        with pytest.raises(rs.InputError, match=r"^.{,60} is nested too deeply"):
            rs.Scenario.load("a-ring", dict([parse_assignment(rs.Scenario, text)]))
    for settings in ({DOTS: 1}, nested(lambda inner: {"a": inner}), {"seed": nested(lambda inner: [inner])}):
        for build in (rs.Scenario.from_dict, rs.Scenario.load("a-ring").replace):
            with pytest.raises(rs.InputError, match="is nested too deeply"):
                build(settings)


def test_dots_and_brackets_in_strings_and_comments_are_no_nesting(tmp_path):
    name = "[a." * 20
    (tmp_path / "mine.toml").write_text(f"# it's {name}\ntime.dt = 1.0\nparticles.file = '{name}' # {name}\n")
    assert rs.Scenario.load(tmp_path / "mine.toml").particles.file.endswith(name)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("name", ["données.csv", "Größe.csv", "año.csv"])
def test_a_files_name_keeps_its_accents(tmp_path, name, encoding):
    (tmp_path / "mine.toml").write_text(f'[particles]\nfile = "{name}"\n[time]\ndt = 1.0\n', encoding)
    assert rs.Scenario.load(tmp_path / "mine.toml").particles.file.endswith(f"/{name}")
