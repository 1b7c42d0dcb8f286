"""`doctor` names what is wrong with a set-up, and how to mend it. tests/install/ does so with real libraries."""

import os
import subprocess

import pytest

from ringsim_mpi.parallel import world
from tests.support import FRESH, errors_in, ringsim


def test_a_sound_installation_passes_on_several_ranks():
    lines = ringsim("doctor", ranks=2, python=FRESH).stdout.splitlines()
    assert "ranks         2 on 1 node" in lines
    assert lines.count("this installation works") == 1


def test_a_missing_library_and_an_unwritable_cache_are_named(tmp_path):
    (tmp_path / "file").touch()
    broken = {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so"), "RINGSIM_CACHE_DIR": str(tmp_path / "file")}
    result = ringsim("doctor", env=broken | {"NUMBA_CACHE_DIR": os.environ.get("RINGSIM_CACHE_DIR", "")})
    library, cache = result.stderr.splitlines()
    assert str(tmp_path / "libmpi.so") in library and "pip install mpich" in library
    assert f"RINGSIM_CACHE_DIR is {tmp_path / 'file'}" in cache


def test_the_mpirun_of_another_library_is_a_problem(tmp_path):
    mpirun = tmp_path / "mpirun"
    mpirun.write_text("#!/bin/sh\necho 'mpirun (Open MPI) 5.0.11'\n")
    mpirun.chmod(0o755)
    result = ringsim("doctor", env={"PATH": str(tmp_path)}, status=1)
    assert f"problem: {mpirun} does not belong" in result.stdout


@pytest.mark.parametrize(
    ("environment", "cause", "remedy"),
    [
        ({"OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}, "Open MPI's mpirun started", "mpirun that belongs"),
        ({"SLURM_STEP_NUM_TASKS": "2", "PMIX_RANK": "0"}, "through PMIx", "--mpi=pmi2"),
        ({"SLURM_STEP_NUM_TASKS": "2", "MPI4PY_LIBMPI": "no-such-library"}, "no MPI library", "MPI module"),
    ],
)
def test_tasks_that_cannot_reach_each_other_get_a_cause_and_a_remedy(environment, cause, remedy):
    (message,) = errors_in(ringsim("doctor", env=environment, status=2))
    assert cause in message and remedy in message


def test_the_advice_gives_the_name_that_mpi4py_needs_on_debian_and_on_a_cray(tmp_path, monkeypatch):
    monkeypatch.setattr(world, "_SYSTEM_LIBRARIES", tmp_path)
    monkeypatch.delenv("CRAYPE_VERSION", raising=False)
    assert "libmpi.so.12 (MPICH)" in world.how_to_get_mpi()

    (library := tmp_path / "x86_64-linux-gnu" / "libmpich.so.12").parent.mkdir()
    library.touch()
    advised = world.how_to_get_mpi().split("`")[1]
    finds_it = f"{advised} && test $LD_LIBRARY_PATH/libmpi.so.12 -ef {library}"
    subprocess.run(["sh", "-c", finds_it], env=os.environ | {"HOME": str(tmp_path)}, check=True)

    monkeypatch.setenv("CRAYPE_VERSION", "2.7.30")
    assert "cray-mpich-abi" in world.how_to_get_mpi()
