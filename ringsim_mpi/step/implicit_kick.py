"""A force that depends on velocity must be taken with the velocity that its own kick leads to.

The kick's force is a blend of that at its middle, with the mean of the velocities before and after, and that at the end
of the drift which follows. The first alone is the implicit midpoint rule: it is of second order, and a magnetic force
does no work under it. But it would make a stiff drag ring. So the second gets the weight coth(z/2) − 2/z, where z is
the step over the stopping time. A linear drag then decays exactly, and any drag has its true terminal speed.

One guess at the middle will do for a weak force. Otherwise Newton's method finds the kick, with differences for the
force's slopes. Each particle converges by itself.
"""

import math
from typing import NamedTuple

import numpy as np

from ringsim_mpi.integrators.drift_kick_drift import Drift
from ringsim_mpi.kernels import Floats, Ints, inline, kernel, method
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    cross,
    difference,
    dot,
    put_column,
    scaled,
)
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.step.own_force import OwnForce
from ringsim_mpi.tree.space import Space

_MOST_ROUNDS = 30
_WEAK = 1e-3
"""A force is weak if half a kick changes it by less than this share of the whole acceleration."""
_NUDGE, _TOLERANCE, _ROUNDING = 1e-7, 1e-6, 1e-14


class Fall(NamedTuple):
    """This is a short drift about a point mass, to second order."""

    time: float
    mu: float
    centre: Triple

    @method
    def advance(self, position: Triple, velocity: Triple) -> tuple[Triple, Triple]:
        halfway = difference(add_scaled(position, velocity, 0.5 * self.time), self.centre)
        distance2 = dot(halfway, halfway)
        is_centre = dot(difference(position, self.centre), difference(position, self.centre)) == 0.0
        gain = ZERO if is_centre else scaled(halfway, -self.mu * self.time / (distance2 * math.sqrt(distance2)))
        return add_scaled(position, add_scaled(velocity, gain, 0.5), self.time), add(velocity, gain)


class Kick(NamedTuple):
    length: float
    drift: Drift
    """This drift lasts for half of that length."""
    is_before_frame: bool
    """If true, the velocities still lack what the frame's forces do in the drift before the kick."""


class _Trial(NamedTuple):
    """This holds a trial of each row's mean acceleration, the states that it leads to, and the forces in those."""

    start: Floats
    acceleration: Floats
    middle_velocity: Floats
    end_position: Floats
    end_velocity: Floats
    nudged_velocity: Floats
    at_end: Floats
    at_middle: Floats
    nudged: Floats
    """These three blocks hold the forces at the middle, with the velocity nudged along each axis."""
    nudge: Floats
    is_open: Ints


class Kicker:
    """A kicker adds a script's force to the store's `acceleration`. All ranks must make the same calls."""

    def __init__(self, force: OwnForce, space: Space) -> None:
        self._force, self._space = force, space
        self._found, self._blocks, self._is_open = Buffer(np.float64, 3), Buffer(np.float64, 11, 3), Buffer(np.bool_)

    def find_now(self, time: float) -> bool:
        """Find the force in the present state, and tell whether it may depend on velocity."""
        store = self._space.store
        self._force.find(*store.bodies[:2], time, self._found.fit(store.count))
        return self._force.has_read_velocity()

    def add_as_found(self) -> None:
        store = self._space.store
        store.acceleration[:, : store.count] += self._found.array[:, : store.count]

    def add_over(self, kick: Kick, time: float) -> None:
        """Turn the accelerations into the mean ones of a kick, whose middle is at this time."""
        force, store, team = self._force, self._space.store, self._space.team
        (position, velocity), count, blocks = store.bodies[:2], store.count, self._blocks.fit(store.count)
        own = self._found.array, blocks[7:10], blocks[10, 0], self._is_open.fit(count)
        trial = _Trial._make((*blocks[:7], *own))
        team.run(_guess, kick, count, position, velocity, store.acceleration, trial, items=count)
        force.find(position, trial.middle_velocity, time, trial.at_end)
        if force.on_any_rank(any(team.run(_accept_weak, count, store.acceleration, trial, items=count))):
            self._solve(kick, time, trial)
        store.acceleration[:, :count] = trial.acceleration[:, :count]

    def _solve(self, kick: Kick, time: float, trial: _Trial) -> None:
        force, store, team = self._force, self._space.store, self._space.team
        (position, velocity), count = store.bodies[:2], store.count
        force.find(position, velocity, time, trial.at_end)
        team.run(_begin, kick, count, position, store.acceleration, trial, items=count)
        for done in range(_MOST_ROUNDS):
            if done or kick.is_before_frame:
                force.find(position, trial.middle_velocity, time, trial.at_middle)
            force.find(trial.end_position, trial.end_velocity, time + kick.length / 2, trial.at_end)
            for axis in range(3) if done != 1 else ():  # Most forces need the second round only as a check.
                team.run(_nudge, axis, count, trial, items=count)
                force.find(position, trial.nudged_velocity, time, trial.nudged[axis])
            arguments = kick, count, position, store.acceleration, trial, done != 1
            if not force.on_any_rank(any(team.run(_improve, *arguments, items=count))):
                return


@kernel
def _guess(
    worker: int, workers: int, kick: Kick, count: int, position: Floats, velocity: Floats, pull: Floats, trial: _Trial
) -> None:
    for row in shared_range(count, worker, workers):
        start, acceleration = column(velocity, row), add(column(pull, row), column(trial.at_middle, row))
        start = kick.drift.advance(column(position, row), start)[1] if kick.is_before_frame else start
        put_column(trial.start, row, start)
        put_column(trial.middle_velocity, row, add_scaled(start, acceleration, 0.5 * kick.length))


@kernel
def _accept_weak(worker: int, workers: int, count: int, pull: Floats, trial: _Trial) -> bool:
    """Close the rows for which the guess will do, and tell whether any is left. Its force is in `at_end`."""
    is_any_open = False
    for row in shared_range(count, worker, workers):
        first, second = column(trial.at_middle, row), column(trial.at_end, row)
        change, guess = difference(second, first), add(column(pull, row), first)
        put_column(trial.acceleration, row, add(column(pull, row), second))
        trial.is_open[row] = not dot(change, change) <= _WEAK**2 * dot(guess, guess)
        is_any_open |= trial.is_open[row]
    return is_any_open


@kernel
def _begin(worker: int, workers: int, kick: Kick, count: int, position: Floats, pull: Floats, trial: _Trial) -> None:
    """A force that has differed between two like calls is random. It has no slopes, and is taken as it first was."""
    for row in shared_range(count, worker, workers):
        force, acceleration = column(trial.at_middle, row), column(trial.acceleration, row)
        if trial.is_open[row]:
            trial.is_open[row] = force == column(trial.at_end, row)
            acceleration = ZERO if trial.is_open[row] else add(column(pull, row), force)
        _try(kick, row, column(position, row), acceleration, trial)
        gain = kick.length * (_length(column(pull, row)) + _length(force))
        trial.nudge[row] = _NUDGE * (_length(column(trial.start, row)) + gain) + 1e-150


@inline
def _try(kick: Kick, row: int, position: Triple, acceleration: Triple, trial: _Trial) -> None:
    start = column(trial.start, row)
    end_position, end_velocity = kick.drift.advance(position, add_scaled(start, acceleration, kick.length))
    put_column(trial.acceleration, row, acceleration)
    put_column(trial.middle_velocity, row, add_scaled(start, acceleration, 0.5 * kick.length))
    put_column(trial.end_position, row, end_position)
    put_column(trial.end_velocity, row, end_velocity)


@kernel
def _nudge(worker: int, workers: int, axis: int, count: int, trial: _Trial) -> None:
    for row in shared_range(count, worker, workers):
        put_column(trial.nudged_velocity, row, column(trial.middle_velocity, row))
        trial.nudged_velocity[axis, row] += trial.nudge[row]


@kernel
def _improve(
    worker: int, workers: int, kick: Kick, count: int, position: Floats, pull: Floats, trial: _Trial, is_nudged: bool
) -> bool:
    """Take a step of Newton's method, and tell whether any row needs another. Nudged forces become slopes first."""
    is_any_open, slopes = False, trial.nudged
    for row in shared_range(count, worker, workers):
        if not trial.is_open[row]:
            continue
        middle, old = column(trial.at_middle, row), column(trial.acceleration, row)
        for axis in range(3 * is_nudged):
            change = difference(column(slopes[axis], row), middle)
            put_column(slopes[axis], row, scaled(change, kick.length / trial.nudge[row]))
        weights = _weight(-slopes[0, 0, row]), _weight(-slopes[1, 1, row]), _weight(-slopes[2, 2, row])
        force = add(middle, _times(weights, difference(column(trial.at_end, row), middle)))
        shares = add_scaled((0.5, 0.5, 0.5), weights, 0.5)
        x = difference((1.0, 0.0, 0.0), _times(shares, column(slopes[0], row)))
        y = difference((0.0, 1.0, 0.0), _times(shares, column(slopes[1], row)))
        z = difference((0.0, 0.0, 1.0), _times(shares, column(slopes[2], row)))
        step = _solve(x, y, z, difference(add(column(pull, row), force), old))
        _try(kick, row, column(position, row), add(old, step), trial)
        little = _TOLERANCE * (_length(old) + _length(column(pull, row)))
        trial.is_open[row] = _length(step) > little + _ROUNDING * _length(column(trial.start, row)) / kick.length
        is_any_open |= trial.is_open[row]
    return is_any_open


@inline
def _weight(z: float) -> float:
    return max(z, 0.0) / 6.0 if z < 0.01 else 1.0 / math.tanh(0.5 * z) - 2.0 / z


@inline
def _solve(x: Triple, y: Triple, z: Triple, wanted: Triple) -> Triple:
    """Return how much of each of three vectors makes up a fourth."""
    across = cross(y, z)
    return scaled((dot(wanted, across), dot(wanted, cross(z, x)), dot(wanted, cross(x, y))), 1.0 / dot(x, across))


@inline
def _times(a: Triple, b: Triple) -> Triple:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def _length(vector: Triple) -> float:
    return math.sqrt(dot(vector, vector))
