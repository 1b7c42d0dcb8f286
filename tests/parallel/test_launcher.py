"""A command behaves as suits the way in which it was started."""

import os
import shutil
import subprocess

import pytest

from ringsim_mpi.host.launcher import launched_tasks
from ringsim_mpi.parallel.world import connect
from tests.analysis.program import call, refusal
from tests.support import command, errors_in, ringsim

STEP = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "none of ours"}
SHELL = STEP | {"SLURM_PTY_PORT": "40000"}
PMI = {"PMI_RANK": "0", "PMI_SIZE": "4"}
MPIRUN = {"MPI_LOCALNRANKS": "2", "PMI_RANK": "1", "PMI_SIZE": "2"}


@pytest.fixture
def launch(monkeypatch):
    def launch(variables, terminal=None):
        monkeypatch.setattr(os, "environ", os.environ | variables)
        monkeypatch.setattr("psutil.Process.terminal", lambda _: terminal)

    return launch


@pytest.mark.parametrize(
    ("variables", "terminal", "tasks"),
    [
        pytest.param(SHELL, "/dev/pts/0", 1, id="typed into srun --pty bash"),
        pytest.param(SHELL | PMI, "/dev/pts/0", 1, id="likewise, where pmi2 is the default"),
        pytest.param(SHELL | {"SLURM_TASK_PID": str(os.getpgrp())}, None, 4, id="srun from that shell"),
        pytest.param(SHELL | {"SLURM_PROCID": "1"}, None, 4, id="its task 1"),
        pytest.param(SHELL | PMI, None, 4, id="its task 0, in a container"),
        pytest.param(SHELL | MPIRUN, "/dev/pts/0", 2, id="mpirun from that shell"),
        pytest.param(STEP | PMI | {"RINGSIM_ALONE": "1"}, None, 1, id="told to be alone"),
    ],
)
def test_only_tasks_that_were_started_together_are_counted(launch, variables, terminal, tasks):
    launch(variables, terminal)
    assert launched_tasks()[0] == tasks


def test_a_run_in_an_interactive_shell_is_one_process(launch):
    launch(SHELL)
    assert connect().size == 1


@pytest.mark.parametrize("interface", [{}, PMI | {"PMI_RANK": "1"}])
def test_a_task_of_a_farm_does_its_own_work_and_reports_its_own_errors(launch, tmp_path, interface):
    launch(STEP | {"SLURM_PROCID": "1"} | interface)
    assert "a-ring" in call("scenarios").stdout
    assert "missing.h5" in refusal("export", tmp_path / "missing.h5", tmp_path / "out.csv")


def test_under_mpirun_only_rank_0_prints(launch):
    launch(MPIRUN)
    assert not call("scenarios").stdout


def test_tasks_with_different_arguments_are_not_joined_into_one_run(tmp_path):
    program = "import os, sys; from ringsim_mpi.cli.app import main; sys.argv.append(os.environ['PMI_RANK']); "
    result = ringsim("-c", program + "sys.exit(main())", "--steps", ranks=2, module=None, status=2, cwd=tmp_path)
    (message,) = errors_in(result)
    assert "different arguments" in message and not list(tmp_path.iterdir())


def test_ranks_in_user_namespaces_of_their_own_pass_long_messages():
    if not shutil.which("unshare") or subprocess.run(["unshare", "--user", "true"], check=False).returncode:
        pytest.skip("this system gives no user namespaces")
    program = "from ringsim_mpi.parallel.world import connect; assert len(connect().allgather(bytes(10**7))) == 2"
    *launcher, python = command(ranks=2, module=None)
    done = subprocess.run(
        [*launcher, "unshare", "--user", python, "-c", program], capture_output=True, text=True, timeout=60, check=False
    )
    assert (done.returncode, done.stdout + done.stderr) == (0, "")
