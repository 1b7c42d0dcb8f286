"""Oracles for forced patches, which share no code with the simulator."""

import math

import numpy as np


def work_of_stresses(columns, scenario, mass):
    """On the mean flow of a breathing box, from rows a step apart. Contacts act during a step, the rest at its end."""
    q, omega, (width, length) = scenario.box.nonlinearity, scenario.omega, scenario.box.size
    times = columns["time"][1:]
    area = width * length * (1 - q * np.cos(omega * times))
    total = np.array([columns["stress_xx"][1:], columns["stress_xy"][1:]]) * area
    at_end = mass * np.array([columns["sigma_x"][1:] ** 2, 1.5 * omega * columns["nu_trans"][1:]])

    def gradient(phase):
        return omega * np.array([q * np.sin(phase), -1.5 + 2 * q * np.cos(phase)]) / (1 - q * np.cos(phase))

    power = at_end * gradient(omega * times) + (total - at_end) * gradient(omega * (times - scenario.dt / 2))
    return -power.sum() * scenario.dt


def passing(mu, omega, distances, until, start=-60.0, step=0.02):
    """Orbits of Hill's problem from afar that pass the moon at time 0: x, y, vx and vy at the phase `until`."""

    def rate(state):
        x, y, vx, vy = state
        pull = mu / omega**2 / np.hypot(x, y) ** 3
        return np.array([vx, vy, 2 * vy + 3 * x - pull * x, -2 * vx - pull * y])

    distances, count = np.asarray(distances, float), math.ceil((until - start) / step)
    state, step = (
        np.array([distances, -1.5 * distances * start, 0 * distances, -1.5 * distances]),
        (until - start) / count,
    )
    for _ in range(count):
        a = rate(state)
        b = rate(state + step / 2 * a)
        c = rate(state + step / 2 * b)
        state = state + step / 6 * (a + 2 * b + 2 * c + rate(state + step * c))
    return state * np.array([1, 1, omega, omega])[:, None]


def amplitude_after_passing(mu, omega, distance):
    x, _, vx, vy = passing(mu, omega, [distance], 60.0)[:, 0]
    return math.hypot(vx / omega, 3 * x + 2 * vy / omega)
