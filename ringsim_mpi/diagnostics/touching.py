"""This module finds the bodies that touching particles make, each in one piece even across the box's edges."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.domain.boundary import Boundary
from ringsim_mpi.domain.box import Box
from ringsim_mpi.domain.lattice import Lattice
from ringsim_mpi.kernels import Floats, Ints, kernel
from ringsim_mpi.kernels.triples import put_triple
from ringsim_mpi.neighbours.alone import near_pairs
from ringsim_mpi.neighbours.geometry import relative_motion
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles, store

_BONDED = 1e-3
"""Cohesion is taken to hold across a gap of this share of the smaller radius."""
_PARTING_AT_REST, _PASSING_AT_REST = 0.1, 2.0
"""Grains at rest on each other part and pass within these shares of the speed at which they would orbit each other."""
_SUPPORTS = 3
"""A grain in a packing has at least so many such neighbours, which one in a chance meeting has not."""


class RigidBodies(NamedTuple):
    label: Ints
    offset: Floats
    motion: Floats
    """The first three fields give each particle's body, and its position and velocity from that body's centre."""
    mass: Floats
    position: Floats
    velocity: Floats
    """The last three fields have one entry a body."""


class Touching:
    def __init__(self, particles: Particles, box: Box, time: float, gap: float) -> None:
        self._box = box
        self._time = time
        own, pairs = near_pairs(particles, box, time, skin_factor=1 + gap)
        links = np.concatenate([pairs, pairs[:, ::-1]])
        self.particles, self._links = own.view(), links[np.argsort(links[:, 0], kind="stable")]
        self._first = np.searchsorted(self._links[:, 0], np.arange(own.count + 1))
        self._steps = np.empty((len(links), 6))
        _measure_links(own.bodies, box.lattice(time), self._links, self._steps)

    def bodies(self, group: Ints, with_bonds: bool = False, G_at_rest: float = 0.0) -> RigidBodies:
        """Return the bodies that form if particles hold together only with others of their group, or by cohesion.

        Given the gravitational constant, those that rest on each other hold too.
        """
        particles = self.particles
        label = np.full(len(group), -1)
        roots = np.empty_like(group)
        states = np.zeros((len(group), 6))
        holds = np.equal(*group[self._links].T)
        if with_bonds:
            radii = particles.radius[self._links]
            holds |= np.linalg.norm(self._steps[:, :3], axis=1) < radii.sum(axis=1) + _BONDED * radii.min(axis=1)
        if G_at_rest:
            holds |= self._are_at_rest(G_at_rest)
        count = _spread(self._first, self._links, self._steps, holds, label, states, roots, np.empty_like(group))
        mass = np.bincount(label, particles.mass, count).astype(np.float64)
        mean = np.stack([np.bincount(label, particles.mass * values, count) / mass for values in states.T], axis=1)
        offset, motion = np.hsplit(states - mean[label], 2)
        position, velocity = particles.position[roots[:count]], particles.velocity[roots[:count]]
        return RigidBodies(label, offset, motion, mass, position + mean[:, :3], velocity + mean[:, 3:])

    def _are_at_rest(self, G: float) -> Ints:
        apart, passing = np.hsplit(self._steps, 2)
        links = self._links
        distance2 = np.square(apart).sum(axis=1)
        scale2 = G * self.particles.mass[links].sum(axis=1) / np.sqrt(distance2 + 1e-300)
        is_slow = np.square((apart * passing).sum(axis=1)) < _PARTING_AT_REST**2 * scale2 * distance2
        is_slow &= np.square(passing).sum(axis=1) < _PASSING_AT_REST**2 * scale2
        supports = np.bincount(links[is_slow, 0], minlength=len(self.particles))
        return np.asarray(is_slow & (supports[links].max(axis=1, initial=0) >= _SUPPORTS))

    def links_between(self, bodies: RigidBodies) -> tuple[Ints, Floats, Floats]:
        """Return touching bodies, both ways round, with the second's position and velocity as the first sees them."""
        labels = bodies.label[self._links]
        across = labels[:, 0] != labels[:, 1]
        a, b = self._links[across].T
        apart, passing = np.hsplit(self._steps[across], 2)
        return (
            labels[across].T,
            apart + bodies.offset[a] - bodies.offset[b],
            passing + bodies.motion[a] - bodies.motion[b],
        )

    def in_box(self, particles: Particles) -> Particles:
        wrapped = store.ParticleStore()
        wrapped.append(particles)
        Boundary(self._box, wrapped, Team()).wrap(self._time)
        return wrapped.view()


@kernel
def _measure_links(bodies: store.Bodies, lattice: Lattice, links: Ints, steps: Floats) -> None:
    for link, step in zip(links, steps):
        apart, velocity = relative_motion(bodies, lattice, link[0], link[1])
        put_triple(step, apart)
        put_triple(step[3:], velocity)


@kernel
def _spread(
    first: Ints, links: Ints, steps: Floats, holds: Ints, label: Ints, states: Floats, roots: Ints, queue: Ints
) -> int:
    """Label the particles outward from each body's first, adding up the steps, and return the count of bodies."""
    count = 0
    for root in range(len(label)):
        if label[root] >= 0:
            continue
        label[root], roots[count], queue[0], head, tail = count, root, root, 0, 1
        while head < tail:
            row, head = queue[head], head + 1
            for link in range(first[row], first[row + 1]):
                other = links[link, 1]
                if label[other] < 0 and holds[link]:
                    label[other] = count
                    queue[tail] = other
                    tail = tail + 1
                    for k in range(6):
                        states[other, k] = states[row, k] + steps[link, k]
        count += 1
    return count
