"""The same run of the program is timed for real, recorded, or replayed. Rows and snapshots count in its time.

`python -m benchmarks.replay.runs real|record SCENARIO FOLDER` is what the ranks of the first two run.
"""

import contextlib
import io
import json
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import ringsim_mpi as rs
from benchmarks.replay import network, tape
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.step.stepper import Stepper
from tests.warm.server import warm_python

_SETTLING = 0.4
"""In this share of a run the buffers grow and the cuts settle, so it is not counted."""


class Replayed(NamedTuple):
    """All for one step."""

    seconds: dict
    """The time on each network."""
    work: np.ndarray
    """Each rank's own seconds."""
    messages: np.ndarray
    bytes: np.ndarray
    collectives: float


def run_marked(path, output, comm, mark):
    """Run a scenario, and call `mark` at each row and on both sides of each snapshot."""

    def marking(method, before):
        def call(simulation, *given, **named):
            before and mark()
            result = method(simulation, *given, **named)
            mark()
            return result

        return mock.patch.object(rs.Simulation, method.__name__, call)

    scenario = rs.Scenario.load(path, {"output.snapshot_every": 0, "output.plots": False})
    # Ranks that share cores are slow, and would pause and write rows more often than on a cluster.
    with (
        mock.patch.dict(Stepper.all_defaults, longest_stretch=np.inf, slow_step=np.inf),
        mock.patch("ringsim_mpi.run.recorder._SECONDS_BETWEEN_ROWS", np.inf),
        marking(rs.Simulation.measure, False),
        marking(rs.Simulation.save, True),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        rs.run_scenario(scenario, output, comm=comm, threads=1)


def seconds_a_step(marks, path):
    """The marks are those of the first row, the first snapshot, the other rows and the last snapshot."""
    output = rs.Scenario.load(path).output
    rows = marks[3:-2][int(_SETTLING * len(marks[3:-2])) :]
    of_snapshots = (marks[-1] - marks[-2]) / output.snapshot_every if output.snapshot_every else 0.0
    return (rows[-1] - rows[0]) / (len(rows) - 1) / output.diagnostics_every + of_snapshots


def real_seconds(path, folder, ranks):
    shutil.rmtree(folder / "run", ignore_errors=True)
    if ranks > 1:
        return seconds_a_step(json.loads(_launch("real", path, folder, ranks)), path)
    marks = []
    run_marked(path, folder / "run", Comm(), lambda: marks.append(time.perf_counter()))
    return seconds_a_step(marks, path)


def record(path, folder, ranks):
    shutil.rmtree(folder / "run", ignore_errors=True)
    _launch("record", path, folder, ranks)


def log_of_rank(path, folder, rank, ranks):
    if rank == 0:
        shutil.rmtree(folder / "run", ignore_errors=True)
    from benchmarks.replay.player import Player  # It compiles on import, which recording ranks are spared.

    player = Player(rank, ranks, folder / f"tape-{rank}")
    run_marked(path, folder / "run", player, lambda: player.note(tape.MARK))
    return player.events()


def replay(path, folder, ranks, repeats):
    """Replay all ranks in turn. The work between two calls is its median over the repeats."""
    rounds = [[log_of_rank(path, folder, rank, ranks) for rank in range(ranks)] for _ in range(repeats)]
    logs, counts = [], []
    for takes in zip(*rounds):
        kind, peer, size = (takes[0][name] for name in ("kind", "peer", "bytes"))
        work = 1e-9 * np.median([take["entered"] - np.r_[take["entered"][0], take["left"][:-1]] for take in takes], 0)
        logs.append(list(zip(kind.tolist(), peer.tolist(), size.tolist(), work.tolist())))
        amounts = work, kind == tape.SEND, size * (kind == tape.SEND), (kind >= tape.REDUCE) & (kind != tape.MARK)
        counts.append([seconds_a_step(np.cumsum(each)[kind == tape.MARK], path) for each in amounts])
    seconds = {name: seconds_a_step(network.times_of_marks(logs, net), path) for name, net in network.NETWORKS.items()}
    work, messages, sent, collectives = np.transpose(counts)
    return Replayed(seconds, work, messages, sent, collectives.max())


def _launch(mode, path, folder, ranks):
    """Recording ranks are forked from one process, so that hundreds fit into memory."""
    python = warm_python(RINGSIM_COMPILE_HELPERS="0") if mode == "record" else [sys.executable]
    words = ["mpirun", "-n", ranks, *python, "-m", "benchmarks.replay.runs", mode, path, folder]
    return subprocess.run(list(map(str, words)), check=True, stdout=subprocess.PIPE, text=True).stdout


def _be_a_rank(mode, path, folder):
    comm, marks = connect(), []
    recording = tape.Recording(comm) if mode == "record" else None
    run_marked(path, Path(folder) / "run", comm, lambda: marks.append(time.perf_counter()))
    if recording:
        recording.save(Path(folder) / f"tape-{comm.rank}")
    elif comm.is_root:
        print(json.dumps(marks))


if __name__ == "__main__":
    _be_a_rank(*sys.argv[1:])
