"""Whatever happens to the compile cache's files, a kernel computes what its source says."""

import errno
import fcntl
import importlib
import itertools
import resource
import sys

import numba
import pytest
from numba.core.bytecode import FunctionIdentity
from numba.core.codegen import JITCPUCodegen

from ringsim_mpi.kernels import cache, cache_entry, kernel, sources

LAW = """
from typing import NamedTuple
from ringsim_mpi.kernels import method

class Law(NamedTuple):
    scale: int

    @method
    def cached_law(self, x):
        return self.scale * x + {}

def apply(law, x):
    return law.cached_law(x)

def double(x):
    return 2 * x
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(sources, "_read", dict(sources._read))
    return tmp_path


@pytest.fixture
def module(folder, monkeypatch):
    """Return a function that writes a module of tiny kernels and imports it, as a new process would."""
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def module(name="tiny_laws", text=LAW):
        (folder / f"{name}.py").write_text(text.format(0))
        sources._read.pop(folder / f"{name}.py", None)
        sources._source.cache_clear()
        sources.source_digest.cache_clear()
        sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(name)

    return module


def start(function, *arguments):
    """Return what a new process would compute, and whether it would have loaded the code."""
    compiled = kernel(function)
    result = compiled(*arguments)
    return result, all(each.metadata is None for each in compiled.overloads.values())  # The cache keeps none.


@pytest.mark.parametrize(
    "damage",
    [
        pytest.param(lambda own, _: b"", id="empty"),
        pytest.param(lambda own, _: own[:-1], id="cut short"),
        pytest.param(lambda own, _: own.replace(b"ELF", b"ELf"), id="one bit of the machine code"),
        pytest.param(lambda _, other: other, id="another signature's"),
    ],
)
def test_a_damaged_entry_is_compiled_again_and_replaced(module, folder, damage):
    double = module().double
    start(double, 3)
    (other,) = folder.glob("*.kernel")
    assert start(double, 1.25) == (2.5, False)
    (own,) = set(folder.glob("*.kernel")) - {other}
    own.write_bytes(damage(own.read_bytes(), other.read_bytes()))
    assert [start(double, 1.25), start(double, 1.25), start(double, 3)] == [(2.5, False), (2.5, True), (6, True)]


@pytest.mark.parametrize(
    "elsewhere",
    [
        (JITCPUCodegen, "magic_tuple", lambda _: ("x86_64", "another CPU", "")),
        (cache_entry, "source_digest", lambda _: "another callee"),
        (numba.config, "BOUNDSCHECK", 1),
    ],
    ids=["CPU", "source", "compiler"],
)
def test_an_entry_made_for_something_else_is_not_run_even_under_the_right_name(module, folder, monkeypatch, elsewhere):
    double = module().double
    with monkeypatch.context() as patch:
        patch.setattr(*elsewhere)
        start(double, 3)
    (foreign,) = folder.glob("*.kernel")
    assert start(double, 3) == (6, False)
    (own,) = set(folder.glob("*.kernel")) - {foreign}
    foreign.replace(own)
    assert start(double, 3) == (6, False)


def test_a_full_disk_leaves_nothing_behind(module, folder):
    double = module().double
    start(double, 3)
    before, limits = set(folder.iterdir()), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        assert start(double, 1.25) == (2.5, False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert set(folder.iterdir()) == before
    assert [start(double, 1.25), start(double, 3)] == [(2.5, False), (6, True)]


def test_writers_that_race_without_locks_both_leave_their_own_code(module, folder, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    def replace_after_rivals(partial, path):
        monkeypatch.setattr(type(folder), "replace", replace)
        assert [start(double, 1.25), start(double, 3)] == [(2.5, False), (6, False)]
        replace(partial, path)

    double, replace = module().double, type(folder).replace
    monkeypatch.setattr(fcntl, "lockf", no_locks)
    monkeypatch.setattr(cache, "launched_rank", lambda: 0)
    monkeypatch.setattr(type(folder), "replace", replace_after_rivals)
    assert [start(double, 3), start(double, 3), start(double, 1.25)] == [(6, False), (6, True), (2.5, True)]


def test_classes_of_one_name_have_entries_of_their_own(module, monkeypatch):
    first, second = module(), module("other_laws", LAW.format(1))
    for is_loaded in (False, True):
        for law, right in ((first.Law(2), 6), (second.Law(2), 7)):
            # numba tells such functions' symbols apart by a counter, which starts again in every process.
            monkeypatch.setattr(FunctionIdentity, "_unique_ids", itertools.count(10**6))
            assert start(first.apply, law, 3) == (right, is_loaded)


def test_an_edit_to_a_law_in_another_file_is_compiled(module):
    apply = module().apply
    for offset in (1, 2):
        assert start(apply, module("other_laws", LAW.format(offset)).Law(2), 3) == (6 + offset, False)


def test_code_imported_before_an_edit_is_not_taken_for_the_edited_code(module, folder):
    edited = LAW.format(0).replace("2 * x", "3 * x")
    old = kernel(module().double)
    (folder / "tiny_laws.py").write_text(edited)
    assert old(5) == 10 and not list(folder.glob("*.kernel"))
    assert start(module(text=edited).double, 5) == (15, False)


def test_an_edit_spares_the_kernels_that_do_not_import_its_module(monkeypatch):
    def digests():
        sources._source.cache_clear()
        sources.source_digest.cache_clear()
        return [sources.source_digest(f"ringsim_mpi.{name}") for name in ("gravity.walk", "collisions.lasting.step")]

    before, edited = digests(), sources._PACKAGE / "collisions" / "tally.py"
    with monkeypatch.context() as patch:
        patch.setitem(sources._read, edited, sources._read[edited] + b"#")
        after = digests()
    assert digests() == before and after[0] == before[0] and after[1] != before[1]
