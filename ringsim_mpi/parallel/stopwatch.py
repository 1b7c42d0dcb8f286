"""The stopwatch records where a rank's time goes. Each piece of work ends with a stamp, as in LAMMPS."""

import numpy as np

from ringsim_mpi.kernels import NO_FLOATS, Compiled, Floats, inline, kernel
from ringsim_mpi.kernels.cache import TIME_COMPILING
from ringsim_mpi.kernels.intrinsics import read_clock
from ringsim_mpi.parallel.wire import WALL_CLOCK, Traffic

PHASES = (
    "integration",
    "migration",
    "tree build",
    "gravity",
    "far field",
    "extra forces",
    "collision search",
    "collisions",
    "wake",
    "inflow",
    "balancing",
    "diagnostics",
    "communication",
)
INTEGRATION, MIGRATION, TREE_BUILD, GRAVITY, FAR_FIELD, EXTRA_FORCES, SEARCH, COLLISIONS = range(8)
WAKE, INFLOW, BALANCING, DIAGNOSTICS, COMMUNICATION = range(8, len(PHASES))


class Stopwatch(Compiled):
    """Wall time by phase, less compilation. Time in MPI counts as communication."""

    seconds: Floats = NO_FLOATS
    is_detailed: bool
    """Stamps count only while this is true."""
    _traffic: Traffic
    _compiling: Floats = TIME_COMPILING
    _stamped_at: float
    _waited: float

    def __init__(self, traffic: Traffic) -> None:
        self.seconds = np.zeros(len(PHASES))
        self._traffic = traffic

    @inline
    def stamp(self, phase: int) -> None:
        if self.is_detailed:
            self.book(phase)

    @kernel
    def start(self) -> None:
        self._stamped_at = read_clock(WALL_CLOCK) - self._compiling[0]
        self._waited = self._traffic.seconds

    @kernel
    def book(self, phase: int) -> None:
        """Count the time since the last stamp for a phase."""
        before = self._stamped_at
        in_mpi = self._traffic.seconds - self._waited
        self.start()
        self.seconds[phase] += self._stamped_at - before - in_mpi
        self.seconds[COMMUNICATION] += in_mpi
