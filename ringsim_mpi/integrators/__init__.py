"""Each integrator has a file of its own, and a line in this table."""

from ringsim_mpi.integrators.euler import EULER, SYMPLECTIC_EULER
from ringsim_mpi.integrators.hermite import HERMITE
from ringsim_mpi.integrators.kick_drift_kick import KICK_DRIFT_KICK
from ringsim_mpi.integrators.leapfrog import LEAPFROG
from ringsim_mpi.integrators.runge_kutta import RUNGE_KUTTA
from ringsim_mpi.integrators.sei import SEI
from ringsim_mpi.integrators.wisdom_holman import WISDOM_HOLMAN

INTEGRATORS = {
    "sei": SEI,
    "leapfrog": LEAPFROG,
    "leapfrog_kdk": KICK_DRIFT_KICK,
    "wh": WISDOM_HOLMAN,
    "euler": EULER,
    "symplectic_euler": SYMPLECTIC_EULER,
    "rk4": RUNGE_KUTTA,
    "hermite": HERMITE,
}
