"""The energy that a run has gained or lost without a cause is its change, less what contacts dissipated."""

from collections.abc import Mapping

import numpy as np

from ringsim_mpi.kernels import Floats
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import Scenario

_CONTACTS_A_SPHERE = 6
"""A sphere has this many contacts in the densest packing, with each pair counted once."""
_KINETIC_SHARE = 0.2
"""Errors are measured against this much of the kinetic energy where the total happens to be near zero."""


def kept_energy(columns: Mapping[str, Floats], scenario: Scenario, with_removed: bool = True) -> Floats:
    """Return the energy with all that has left it or, about a figure that spins, the Jacobi constant."""
    energy, momentum = columns["energy"] + columns.get("dissipated", 0.0), columns.get("angular_momentum_z", 0.0)
    if with_removed:
        energy = energy + columns.get("removed_energy", 0.0)
        momentum = momentum + columns.get("removed_angular_momentum", 0.0)
    central = scenario.central
    return energy - central.spin * momentum if central and central.has_figure else energy


class EnergyBudget:
    """The budget adds up the error from row to row. All ranks must make the same calls, but only rank 0's counts.

    `earlier` are the columns written before this job, so that a resumed run still answers to its first row.
    """

    def __init__(self, scenario: Scenario, comm: Comm, earlier: Mapping[str, Floats]) -> None:
        self._scenario = scenario
        self._comm = comm
        self._earlier = earlier
        self._first: dict[str, float] = {}
        self._last: dict[str, float] = {}
        self._error = self._kinetic_sum = self._spring_mass = self._impact_speed = 0.0
        self._rows = 0
        self._has_heavy_tests = False
        self._has_lone_mass = False
        # A particle that crosses a periodic side changes which images pull on it, and the potential jumps.
        self.is_kept = not scenario.is_rotating and not (scenario.boundary == "periodic" and scenario.has_gravity)

    def relative_error(self, row: dict[str, float], particles: Particles, impact_speed: float = 0.0) -> float:
        """Return the error up to this row, given this rank's particles, or 0 where energy need not be kept.

        `impact_speed` is that for which the springs are made, if there are any.
        """
        self._impact_speed = impact_speed
        if not self.is_kept:
            return 0.0
        if not self._first:
            self._look_at(particles)
        kinetic = sum(self._comm.allgather(_kinetic_energy(particles)))
        if self._has_lone_mass:
            kinetic, potential = self._orbital_energies(particles)
            row = row | {"energy": kinetic + potential, "dissipated": 0.0, "angular_momentum_z": 0.0}
        if not self._first:
            self._begin(row)
        self._error += self._unexplained({name: np.array([self._last.get(name, np.nan), row[name]]) for name in row})
        self._last = row
        self._kinetic_sum, self._rows = self._kinetic_sum + kinetic, self._rows + 1
        least_scale = _KINETIC_SHARE * max(kinetic, self._kinetic_sum / self._rows)
        scale = max(least_scale, abs(self._first["energy"]), abs(row.get("dissipated", 0.0)))
        error = max(self._error - self._most_in_springs(self._first), -self._error - self._most_in_springs(row), 0.0)
        return error / scale if scale else 0.0

    def _look_at(self, particles: Particles) -> None:
        mass = _acting_mass(particles)
        own = np.count_nonzero(mass), mass.sum(), mass.max(initial=0.0), np.any(mass != particles.mass)
        counts, totals, heaviest, heavy_tests = zip(*self._comm.allgather(own))
        self._has_lone_mass = sum(counts) <= 1  # Then the energy is rounding error, whatever the others do.
        self._spring_mass = float(sum(totals) - max(heaviest))
        self._has_heavy_tests = any(heavy_tests) or self._has_lone_mass

    def _orbital_energies(self, particles: Particles) -> tuple[float, float]:
        """Return the kinetic and potential energy of test particles about a lone mass, as if each weighed 1."""
        scenario, is_star = self._scenario, _acting_mass(particles) > 0
        own = np.hstack([particles.mass[is_star, None], particles.position[is_star], particles.velocity[is_star]])
        star, others = self._comm.sum(own.sum(axis=0)), particles[~is_star]
        central = scenario.central
        if (
            (central and (central.j2 or central.has_figure))
            or not (central or scenario.has_gravity)
            or self._impact_speed
        ):
            return 0.0, 0.0
        distance2 = np.square(others.position - star[1:4]).sum(axis=1) + (
            0 if central else scenario.gravity.softening**2
        )
        potential = -scenario.physics.G * star[0] * np.sum(distance2[distance2 > 0] ** -0.5)
        kinetic, potential = self._comm.sum(np.array([np.square(others.velocity - star[4:]).sum() / 2, potential]))
        return kinetic, potential

    def _begin(self, row: dict[str, float]) -> None:
        self._first = self._last = row
        if "energy" in self._earlier and not self._has_lone_mass:
            self._first, self._last = ({name: float(c[k]) for name, c in self._earlier.items()} for k in (0, -1))
            self._error = self._unexplained(self._earlier)

    def _unexplained(self, columns: Mapping[str, Floats]) -> float:
        """Return the change in energy plus dissipation, over those intervals between rows in which it should be 0."""
        zero = np.zeros_like(columns["energy"])
        changes = np.diff(kept_energy(columns, self._scenario, with_removed=False))
        # What losses removed is partly an estimate, which must raise no false alarm.
        is_closed = (np.diff(columns.get("escaped", zero)) == 0) & (np.diff(columns.get("particles", zero)) == 0)
        if self._has_heavy_tests:  # They push others and dissipate, with energy that was never counted.
            is_closed &= (columns.get("collision_rate", zero) + columns.get("max_overlap", zero))[1:] == 0
        return float(np.nansum(changes[is_closed]))

    def _most_in_springs(self, row: dict[str, float]) -> float:
        """Return a bound on what soft contacts hold, which the energy leaves out: all are as deep as the deepest."""
        speed = self._impact_speed * row.get("max_overlap", 0.0) / self._scenario.collisions.overlap
        return 0.5 * _CONTACTS_A_SPHERE * self._spring_mass * speed**2


def _acting_mass(particles: Particles) -> Floats:
    return particles.mass if particles.test is None else np.where(particles.test, 0.0, particles.mass)


def _kinetic_energy(particles: Particles) -> float:
    return 0.5 * float(np.einsum("i,ij,ij->", _acting_mass(particles), particles.velocity, particles.velocity))
