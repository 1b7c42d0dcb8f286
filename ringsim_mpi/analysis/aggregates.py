"""Aggregates are particles that touch, and are held together by their gravity or by cohesion."""

from dataclasses import dataclass

import numpy as np

from ringsim_mpi.analysis.elements import elements_about, primary_of
from ringsim_mpi.analysis.state import SnapshotLike, state_of
from ringsim_mpi.diagnostics.clumps import USUAL_GAP, find_clumps, shapes_and_spins
from ringsim_mpi.domain.flow import guiding_centres
from ringsim_mpi.errors import InputError
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.particles import Particles
from ringsim_mpi.settings.arguments import checked


@dataclass(frozen=True)
class Clumps:
    """Each field has one entry a clump, the heaviest first."""

    members: list[Ints]
    """The ids of each clump's members, the heaviest first."""
    mass: Floats
    radius: Floats
    """The radius of the uniform sphere with its moment of inertia."""
    position: Floats
    velocity: Floats
    spin: Floats
    """The rate of turning of a rigid body with its angular momentum, in an inertial frame."""
    a: Floats
    e: Floats
    inclination: Floats
    """The three elements are about the central body, and NaN with none.

    In a patch, `a` is x at the epicycle's centre.
    """
    semi_axes: Floats
    """The semi-axes of the uniform ellipsoid with a clump's moments of inertia, the longest first."""

    def __len__(self) -> int:
        return len(self.mass)


@checked
def clumps(snapshot: SnapshotLike, fewest: int = 2, gap: float = USUAL_GAP) -> Clumps:
    """Return the clumps of at least `fewest` particles.

    Two particles touch if less than `gap` of their summed radii parts them.
    """
    state = state_of(snapshot)
    if not (state.scenario.has_gravity or state.scenario.collisions.cohesion):
        raise InputError("clumps need a scenario with self-gravity or cohesion")
    if not (0 <= gap <= 1 and fewest >= 1):
        raise InputError("clumps need a gap from 0 to 1, and fewest of at least 1")
    centre = primary_of(state) if state.scenario.central else None
    touching, bodies = find_clumps(state.particles(), state.scenario, state.box, state.time, centre, gap)
    particles = touching.particles
    omega = state.box.omega
    counts = np.bincount(bodies.label)
    chosen = np.flatnonzero(counts >= fewest)
    chosen = chosen[np.argsort(-bodies.mass[chosen], kind="stable")]
    ids = particles.id[np.lexsort((particles.id, -particles.mass, bodies.label))]
    starts = np.cumsum(counts) - counts

    semi_axes, spin = shapes_and_spins(particles, bodies, chosen, omega)
    found = touching.in_box(
        Particles(position=bodies.position[chosen], velocity=bodies.velocity[chosen], mass=bodies.mass[chosen])
    )
    radius = np.sqrt(np.square(semi_axes).mean(axis=1))
    a, e, inclination = np.full((3, len(chosen)), np.nan)
    if omega:
        a = guiding_centres(found.position.T, found.velocity.T, omega)[0]
    elif centre is not None and state.scenario.central:
        found.id[:] = np.arange(-len(found), 0)  # In order, and none is the central body's.
        orbits = elements_about(centre, found, state.scenario.physics.G, state.scenario.central.bulge)
        a, e, inclination = orbits.a, orbits.e, orbits.inclination
    members = [ids[starts[k] : starts[k] + counts[k]] for k in chosen]
    return Clumps(members, found.mass, radius, found.position, found.velocity, spin, a, e, inclination, semi_axes)
