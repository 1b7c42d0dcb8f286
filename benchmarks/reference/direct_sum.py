"""Gravity by brute force, in numpy."""

import itertools

import numpy as np


def image_shifts(scenario, time):
    """Image (i, j) is at (i·Lx, j·Ly + s), with s = −1.5·Ω·i·Lx·t wrapped into [−Ly/2, Ly/2)."""
    if scenario.boundary not in ("shear", "periodic"):
        return np.zeros((1, 3))
    size = scenario.box.size
    rings = [*(scenario.box.ghost_boxes or [1] * len(size)), 0][:3]
    shifts = np.array(list(itertools.product(*(range(-n, n + 1) for n in rings))), float) * [*size, 0][:3]
    shifts[:, 1] += (-1.5 * scenario.omega * shifts[:, 0] * time + size[1] / 2) % size[1] - size[1] / 2
    return shifts


def direct_sum(scenario, particles, time=0.0, rows=None):
    """The acceleration of some rows, or all, over the scenario's images and with its softening."""
    targets = particles.position if rows is None else particles.position[rows]
    result = np.zeros_like(targets)
    at_once = max(1, 100_000 // max(len(particles), 1))
    for shift in image_shifts(scenario, time):
        sources = (particles.position + shift).T.copy()
        for first in range(0, len(targets), at_once):
            apart = sources[:, None] - targets[first : first + at_once].T[:, :, None]
            distance2 = np.einsum("ats,ats->ts", apart, apart) + scenario.gravity.softening**2
            distance2[distance2 == 0] = np.inf
            result[first : first + at_once] += np.einsum(
                "ats,ts->ta", apart, particles.mass / (distance2 * np.sqrt(distance2))
            )
    return scenario.physics.G * result


def force_error(acceleration, exact):
    return float(np.linalg.norm(acceleration - exact, axis=1).sum() / np.linalg.norm(exact, axis=1).sum())


def lattice_sum(scenario, particles, time, rows, rings=(5, 10)):
    """The sum over all images. What n rings leave out falls as 1/(n + ½), so two sums extrapolate to it."""
    fewer, more = (direct_sum(scenario.replace({"box.ghost_boxes": [n, n]}), particles, time, rows) for n in rings)
    return more + (more - fewer) * (rings[0] + 0.5) / (rings[1] - rings[0])
