"""The compile cache works when it is shared by many ranks, is damaged, or has nowhere to go."""

import collections
import os
import re

from tests.run.runs import run_arguments, saved_steps
from tests.support import ringsim
from tests.warm.server import warm_python

ONE_KERNEL = """
import numpy as np
from ringsim_mpi.io.checksum import checksum
from ringsim_mpi.kernels.cache import cache_folder
print(checksum(np.arange(5), 0), cache_folder())
"""


def test_sixteen_ranks_on_a_cold_cache_compile_each_kernel_once(tmp_path):
    few_kernels = {"gravity.method": "none", "collisions.model": "none", "particles.file": tmp_path / "one.csv"}
    (tmp_path / "one.csv").write_text("m,r,x,y,vx,vy\n1,1,0,0,0,0\n")
    cold = {"RINGSIM_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1", "NUMBA_OPT": "0"}
    python = warm_python(loads_kernels=False, **cold)
    output = ringsim(*run_arguments(tmp_path / "run", 0, few_kernels), ranks=16, env=cold, python=python).stdout
    saves = collections.Counter(re.findall(r"data saved to '([^']*)'", output))
    assert set(saves.values()) == {1}
    assert output.count("data loaded from") > 10 * len(saves)
    assert saved_steps(tmp_path / "run") == [0]


def test_without_a_writable_home_the_cache_is_private_and_damage_to_it_is_mended(tmp_path):
    (blocked := tmp_path / "a file").touch()
    homeless = dict.fromkeys(("RINGSIM_CACHE_DIR", "NUMBA_CACHE_DIR", "XDG_CACHE_HOME"), str(blocked))
    homeless["TMPDIR"] = str(tmp_path)
    first = ringsim("-c", ONE_KERNEL, module=None, env=homeless).stdout
    private = tmp_path / f"ringsim_mpi-{os.getuid()}"
    assert str(private) in first and private.stat().st_mode & 0o077 == 0
    (entry,) = private.rglob("*.kernel")
    whole = entry.read_bytes()
    entry.write_bytes(whole[: len(whole) // 2])
    assert ringsim("-c", ONE_KERNEL, module=None, env=homeless).stdout == first
    assert len(entry.read_bytes()) == len(whole)


def test_a_kernel_that_several_threads_miss_at_once_is_saved(tmp_path):
    script = """
import numpy as np
from ringsim_mpi.io.checksum import checksum
from ringsim_mpi.parallel.team import ALL_THREADS, Team

Team(4).each(ALL_THREADS, lambda *_: checksum(np.arange(5), 0))
"""
    ringsim("-c", script, module=None, env={"RINGSIM_CACHE_DIR": str(tmp_path)})
    assert len(list(tmp_path.rglob("*.checksum.*.kernel"))) == 1
