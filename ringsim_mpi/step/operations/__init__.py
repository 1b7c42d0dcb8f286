"""The operations act in this order at each hook. Each operation has a file of its own."""

from ringsim_mpi.step.operations.absorption import Absorption
from ringsim_mpi.step.operations.boundary import KeepInBox
from ringsim_mpi.step.operations.contacts import Collide, LendMass
from ringsim_mpi.step.operations.disruption import Disruption
from ringsim_mpi.step.operations.inflow import Inflow
from ringsim_mpi.step.operations.losses import BookLosses
from ringsim_mpi.step.operations.moonlet import FollowMoonlet
from ringsim_mpi.step.operations.operation import Operation
from ringsim_mpi.step.operations.plunges import Plunges
from ringsim_mpi.step.operations.rebalance import Rebalance
from ringsim_mpi.step.operations.room import StopIfOutgrown
from ringsim_mpi.step.operations.spins import TurnSpins
from ringsim_mpi.step.operations.tidal_mergers import TidalMergers
from ringsim_mpi.step.operations.torques import RingTorques
from ringsim_mpi.step.operations.wake import WakeDamping

OPERATIONS: tuple[type[Operation], ...] = (
    TurnSpins,
    Plunges,
    LendMass,
    RingTorques,
    Collide,
    TidalMergers,
    Absorption,
    WakeDamping,
    Disruption,
    KeepInBox,
    BookLosses,
    StopIfOutgrown,
    FollowMoonlet,
    Inflow,
    Rebalance,
)
