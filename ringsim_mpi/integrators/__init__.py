"""Integrators: one file a method."""

from collections.abc import Callable

from ringsim_mpi.config.schema import Scenario
from ringsim_mpi.integrators.leapfrog import leapfrog
from ringsim_mpi.integrators.sei import symplectic_epicycle
from ringsim_mpi.integrators.system import Integrator

INTEGRATORS: dict[str, Callable[[Scenario], Integrator]] = {
    "sei": symplectic_epicycle,
    "leapfrog": leapfrog,
}
