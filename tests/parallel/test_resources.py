"""By default a rank takes the cores that are its own, and no others."""

import os

import pytest

from ringsim_mpi.parallel import resources
from ringsim_mpi.parallel.comm import Comm

NODE = range(16)


class Node(Comm):
    """This stands for rank 0 of several on one node, each bound to its cores."""

    def __init__(self, bindings):
        super().__init__()
        self.size, self._bindings = len(bindings), bindings

    def allgather_on_node(self, value):
        return [frozenset(cores) for cores in self._bindings]


@pytest.fixture
def threads(monkeypatch, tmp_path):
    """Give the default on a node of 16 cores, whose control groups are in `tmp_path`."""
    monkeypatch.setattr(os, "cpu_count", lambda: len(NODE))
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_OWN_CGROUPS", tmp_path / "own")

    def default(bindings, environment):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", environment)
            patch.setattr(resources, "usable_cores", lambda: frozenset(bindings[0]))
            return resources.default_threads(resources.own_cores(Node(bindings)), Node(bindings))

    return default


@pytest.mark.parametrize(
    ("bindings", "environment", "expected"),
    [
        pytest.param([NODE], {}, 16, id="alone"),
        pytest.param([range(4)], {}, 4, id="taskset"),
        pytest.param([NODE], {"OMP_NUM_THREADS": "3"}, 3, id="asked for fewer"),
        pytest.param([range(4)], {"OMP_NUM_THREADS": "64"}, 4, id="asked for too many"),
        pytest.param([NODE], {"PMI_SIZE": "1"}, 1, id="one unbound rank"),
        pytest.param([NODE] * 4, {"PMI_SIZE": "4"}, 1, id="unbound ranks"),
        pytest.param([NODE], {"SLURM_JOB_ID": "7"}, 1, id="unconfined job"),
        pytest.param([NODE] * 2, {"SLURM_CPUS_PER_TASK": "4"}, 4, id="unbound tasks with CPUs"),
        pytest.param([range(8), range(8), range(8, 16)], {}, 4, id="bound to sockets"),
        pytest.param([range(2)] * 5, {}, 1, id="oversubscribed"),
    ],
)
def test_threads_follow_the_binding_and_the_environment(threads, bindings, environment, expected):
    assert threads(bindings, environment) == expected


@pytest.mark.parametrize(
    "files",
    [
        pytest.param(
            {"own": "0::/pod/task", "pod/cpu.max": "400000 100000", "pod/task/cpu.max": "max 100000"}, id="v2"
        ),
        pytest.param(
            {
                "own": "3:cpu,cpuacct:/pod",
                "cpu/cpu.cfs_quota_us": "-1",
                "cpu/cpu.cfs_period_us": "100000",
                "cpu/pod/cpu.cfs_quota_us": "200000",
                "cpu/pod/cpu.cfs_period_us": "50000",
            },
            id="v1",
        ),
    ],
)
def test_a_quota_of_four_cores_is_shared_by_the_ranks(threads, tmp_path, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert threads([NODE], {}) == 4
    assert threads([range(8), range(8, 16)], {}) == 2
