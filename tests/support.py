"""States and helpers that many tests use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

import ringsim_mpi as rs
from ringsim_mpi.parallel.world import connect
from tests.warm.server import FRESH, warm_python

ROOT = Path(__file__).parent.parent
SMALL_RING = {"box.size": [40.0, 40.0], "box.root_boxes": [4, 4], "output.plots": False}


def scenario(*defaults, **settings):
    """`scenario(SHEET, gravity_softening=1)`: the first underscore of a keyword stands for the dot."""
    merged = {key: value for table in defaults for key, value in table.items()}
    return rs.Scenario.from_dict(merged | {key.replace("_", ".", 1): value for key, value in settings.items()})


SHEET = {
    "physics.G": 1.0,
    "physics.omega": 1.0,
    "box.size": [20.0, 16.0],
    "box.root_boxes": [4, 3],
    "time.dt": 0.01,
    "gravity.far_field": False,  # The oracles sum the ghost boxes alone.
}
PERIODIC = {"physics.G": 0.0, "box.boundary": "periodic", "box.size": [10.0, 10.0, 10.0], "time.dt": 0.01}
SPACE = {"physics.G": 1.0, "time.dt": 0.01}
PLAIN = {"collisions.lasting": False, "collisions.detection": "overlap"}
"""Plain hard spheres are left where they are put, and meet only if they overlap."""
NO_COLLISIONS = {"collisions.model": "none"}


def cloud(count, size, seed=0, radius=0.0, speed=0.0, shear=0.0, mass=1.0):
    """Particles spread evenly over a box, with masses and radii between half of those given and all."""
    random = np.random.default_rng(seed)
    position = random.uniform(-0.5, 0.5, (count, 3)) * size
    velocity = random.normal(0, 1, (count, 3)) * speed + np.outer(position[:, 0], [0, shear, 0])
    masses, radii = random.uniform(0.5, 1, (2, count))
    return rs.Particles(position=position, velocity=velocity, mass=mass * masses, radius=radius * radii)


def everyone(simulation):
    """All particles in id order, on every rank, so that every rank passes or fails alike."""
    return connect().broadcast(simulation.gather())


def accelerations(simulation, time=None):
    """Every particle's acceleration in id order, on every rank."""
    own = simulation.accelerations(time)
    parts = connect().allgather((simulation.particles.id.copy(), own))
    return np.concatenate([part[1] for part in parts])[np.argsort(np.concatenate([part[0] for part in parts]))]


def shared_out(oracle, rows):
    """`oracle(rows)` on every rank, each of which works out only its share of the rows."""
    comm = connect()
    return np.concatenate(comm.allgather(oracle(np.array_split(rows, comm.size)[comm.rank])))


def bits(particles):
    return {name: np.ascontiguousarray(array).tobytes() for name, array in particles.arrays().items()}


def alone(*arguments, **keywords):
    """A simulation on this rank only, whatever the tests were started on."""
    from mpi4py import MPI

    return rs.Simulation(*arguments, comm=MPI.COMM_SELF, **keywords)


def sets(settings):
    values = {key: str(value).lower() if isinstance(value, bool) else value for key, value in settings.items()}
    return [word for key, value in values.items() for word in ("--set", f"{key}={value}")]


def command(*arguments, ranks=1, module="ringsim_mpi", python=FRESH):
    launcher = [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, *python, *(["-m", module] if module else []), *map(str, arguments)]


def ringsim(*arguments, ranks=1, status=0, env=None, module="ringsim_mpi", python=None, **keywords):
    """Run the program as a user would, and check its exit status.

    Its processes are copies of one that has started already, unless they have an `env`, which imports may read.
    A test of how a process starts or ends passes `python=FRESH`.
    """
    python = python or (FRESH if env else warm_python())
    result = subprocess.run(
        command(*arguments, ranks=ranks, module=module, python=python),
        capture_output=True,
        text=True,
        stdin=subprocess.DEVNULL,
        timeout=300,
        env=os.environ | (env or {}),
        check=False,
        **keywords,
    )
    assert status is None or result.returncode == status, result.stdout + result.stderr
    return result


def errors_in(result):
    return [line for line in result.stderr.splitlines() if line.startswith("error:")]


def last_snapshot(directory):
    return rs.read_snapshot(max(directory.glob("snapshot_*.h5")))
