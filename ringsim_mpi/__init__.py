"""ringsim_mpi is an MPI-parallel simulator of self-gravitating, colliding particles, above all planetary rings.

The names here are the public API. Every module below is internal, but for the names in `analysis`.
"""

import ringsim_mpi.host.supported as _supported  # noqa: F401

# isort: split
from ringsim_mpi import analysis
from ringsim_mpi.bridge.rebound import from_rebound, to_rebound
from ringsim_mpi.errors import InputError, RingsimError, RingsimWarning
from ringsim_mpi.io.snapshot_reader import Snapshot, read_snapshot
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.simulation import Simulation
from ringsim_mpi.version import VERSION as __version__

__all__ = [
    "InputError",
    "Particles",
    "RingsimError",
    "RingsimWarning",
    "Scenario",
    "Simulation",
    "Snapshot",
    "__version__",
    "analysis",
    "from_rebound",
    "read_snapshot",
    "to_rebound",
]
