"""A failure anywhere ends every rank, with one report."""

import pytest

from ringsim_mpi.parallel import uncaught_exit
from tests.support import FRESH, SMALL_RING, errors_in, ringsim, sets

SCRIPT = f"""
import sys
import ringsim_mpi as rs

def fail(simulation):
    if str(simulation.rank) in sys.argv[1]:
        raise ZeroDivisionError("the planted fault")

rs.Simulation(rs.Scenario.load("a-ring", {SMALL_RING})).run(100, callback=fail, every=3)
"""

HASTE = "from ringsim_mpi.parallel import failure; failure._GRACE_SECONDS = 0.05"

BROKEN_PROGRAM = """
import os, sys
from ringsim_mpi.cli.app import main
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.step.stepper import Stepper

advance = Stepper.advance
if os.environ["PMI_RANK"] == "1":
    Stepper.advance = lambda *given: (setattr(Buffer, '_grow', lambda *_: 1 / 0), advance(*given))
sys.exit(main())
"""


@pytest.mark.parametrize("failing", ["2", "12", "012"])
def test_an_exception_in_a_script_ends_all_ranks_with_one_traceback(failing):
    result = ringsim("-c", SCRIPT, failing, ranks=3, module=None, status=1)
    assert result.stderr.count("ZeroDivisionError: the planted fault") == 1


def test_an_exception_on_one_rank_of_the_program_ends_them_all(tmp_path):
    result = ringsim("-c", BROKEN_PROGRAM, *sets(SMALL_RING), "--output", tmp_path, ranks=3, module=None, status=1)
    assert errors_in(result) == ["error: rank 1 failed unexpectedly"]
    assert result.stderr.count("Traceback") == 1


def test_lone_copies_are_refused_before_anything_is_written(tmp_path):
    result = ringsim(env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}, status=2, cwd=tmp_path)
    assert "4 tasks were started" in result.stderr and "--mpi=pmi2" in result.stderr
    assert "RINGSIM_ALONE=1" in result.stderr and not list(tmp_path.iterdir())


def script(*lines, status):
    start = [
        "import sys, time",
        "from sys import exit as leave",
        "from ringsim_mpi.parallel.world import connect",
        "comm = connect()",
    ]
    return ringsim("-c", "\n".join([*start, *lines]), ranks=2, module=None, status=status, python=FRESH)


@pytest.mark.parametrize(
    ("leaving", "status", "said"),
    [("sys.exit('no moon')", 1, "no moon\n"), ("leave(5)", 5, ""), ("raise SystemExit(3)", 3, "")],
)
def test_a_failing_exit_on_one_rank_ends_the_others(leaving, status, said):
    assert script(HASTE, f"if comm.rank: {leaving}", "comm.total(1)", status=status).stderr == said


def test_a_rank_that_exits_before_mpi_has_started_ends_the_others():
    lines = ["import os, ringsim_mpi", HASTE, "if os.environ['PMI_RANK'] == '1': exit('no moon')", "import mpi4py.MPI"]
    assert "no moon" in ringsim("-c", "\n".join(lines), ranks=2, module=None, status=1, python=FRESH).stderr


def test_an_exit_that_is_caught_or_successful_harms_no_other_rank():
    caught = ["try: sys.exit(4)", "except SystemExit as error: assert error.code == 4"]
    result = script(HASTE, *caught, "if comm.rank: sys.exit(0)", "time.sleep(0.6)", "print('done')", status=0)
    assert result.stdout == "done\n"


def test_an_exit_is_seen_though_an_exit_code_was_read_before_the_hook_was_set():
    lines = [
        "import runpy, sys",
        f"hook = runpy.run_path({uncaught_exit.__file__!r})['hook_uncaught_exit']",
        "getattr(SystemExit(), 'code')",
        "hook(lambda code: code + 1)",
        "sys.exit(6)",
    ]
    ringsim("-c", "\n".join(lines), module=None, status=7, python=FRESH)


def test_a_report_that_cannot_be_written_still_ends_the_other_ranks():
    lines = [
        HASTE,
        "import errno; from ringsim_mpi.parallel.world import connect",
        "def report(): raise OSError(errno.ENOSPC, 'No space left on device')",
        "if (comm := connect()).rank:",
        "    try: failure.fail(report, 9)",
        "    except OSError: raise SystemExit(0)",
        "comm.total(1)",
    ]
    ringsim("-c", "\n".join(lines), ranks=2, module=None, status=9)


def test_no_rank_leaves_while_rank_0_draws(tmp_path):
    lines = [
        "import os, sys, time; from pathlib import Path; from ringsim_mpi.cli.app import main",
        "picture = Path(sys.argv[-1], 'final.png')",
        "sys.modules['ringsim_mpi.plotting.state'] = state = type(sys)('state')",
        "state.draw_state = lambda _, path: (time.sleep(0.3), path.write_bytes(bytes(20)))",
        "assert main() == 0 and picture.exists()",
    ]
    settings = sets(SMALL_RING | {"output.plots": True})
    ringsim("-c", "\n".join(lines), *settings, "--steps", 0, "--output", tmp_path, ranks=2, module=None)
