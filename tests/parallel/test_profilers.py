"""A profiler that is preloaded sees the calls that kernels make to MPI."""

import shutil
import subprocess

import pytest

from tests.support import ringsim

PROFILER = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
typedef int Reduce(void *, void *, long, long, long, long, void *);
int MPI_Iallreduce(void *from, void *to, long count, long type, long operation, long comm, void *request) {
    Reduce *real = dlsym(dlopen(getenv("LIBRARY"), RTLD_LAZY), "PMPI_Iallreduce");
    fputs("profiled\n", stderr);
    return real(from, to, count, type, operation, comm, request);
}
"""
SCRIPT = """
import os
from ringsim_mpi.parallel.world import connect, mpi_library_file
comm = connect()
os.environ["LIBRARY"] = str(mpi_library_file())
assert comm.wire.largest(float(comm.rank)) == 1
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_preloaded_profiler_sees_a_kernels_collective(tmp_path):
    library = tmp_path / "profiler.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", library, "-ldl"], input=PROFILER, text=True, check=True)
    done = ringsim("-c", SCRIPT, module=None, ranks=2, env={"LD_PRELOAD": str(library)})
    assert done.stderr.count("profiled") == 2
