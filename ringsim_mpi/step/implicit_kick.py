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

from ringsim_mpi.integrators.drift_kick_drift import Drift
from ringsim_mpi.kernels import Compiled, Floats, Ints, inline, kernel, method, unsigned
from ringsim_mpi.kernels.triples import (
    ZERO,
    Triple,
    add,
    add_scaled,
    column,
    difference,
    dot,
    length,
    put_column,
    scaled,
    solve,
)
from ringsim_mpi.parallel.team import shared_range
from ringsim_mpi.particles.blocks import Block, copy_rows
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
    at_nudge: Floats
    """The force at the middle, with the velocity nudged along one axis."""
    slopes: Floats
    """For each axis, three lines hold the change of the force with the velocity, times the kick's length."""
    nudge: Floats
    is_open: Ints


class Kicker(Compiled):
    """A kicker adds a script's force to the store's `acceleration`. All ranks must make the same calls."""

    _force: OwnForce
    _space: Space
    _start: Block
    _acceleration: Block
    _middle_velocity: Block
    _end_position: Block
    _end_velocity: Block
    _nudged_velocity: Block
    _at_end: Block
    _at_middle: Block
    _at_nudge: Block
    _slopes: Block
    _nudge: Block
    _is_open: Block

    def __init__(self, force: OwnForce, space: Space) -> None:
        self._force = force
        self._space = space
        for name, lines in (dict.fromkeys(_Trial._fields, 3) | {"slopes": 9, "nudge": 1, "is_open": 1}).items():
            setattr(self, f"_{name}", space.store.scratch(lines))

    @kernel
    def find_now(self, time: float) -> bool:
        """Find the force in the present state, and tell whether it may depend on velocity."""
        if self._space.box.repeats:
            self._space.boundary.wrap(time)  # A script expects to find all particles in the box.
        self._force.find(self._space.store.position, self._space.store.velocity, time, self._at_middle)
        return self._on_any_rank(self._force.reads_velocity)

    @kernel
    def add_as_found(self) -> None:
        store = self._space.store
        for axis in range(3):
            for row in range(unsigned(store.count)):
                store.acceleration.values[axis, row] += self._at_middle.values[axis, row]

    @kernel
    def add_over(self, kick: Kick, time: float) -> None:
        """Turn the accelerations into the mean ones of a kick, whose middle is at this time."""
        store, team, count = self._space.store, self._space.team, self._space.store.count
        trial, pull = self._trial(), store.acceleration.values
        team.run(count, _guess, kick, count, store.bodies.position, store.bodies.velocity, pull, trial)
        self._force.find(store.position, self._middle_velocity, time, self._at_end)
        if self._on_any_rank(team.run(count, _accept_weak, count, pull, trial)):
            self._solve(kick, time)
        copy_rows(trial.acceleration, pull, count)

    @kernel
    def _solve(self, kick: Kick, time: float) -> None:
        force, store, team, count = self._force, self._space.store, self._space.team, self._space.store.count
        trial, pull = self._trial(), store.acceleration.values
        force.find(store.position, store.velocity, time, self._at_end)
        team.run(count, _begin, kick, count, store.bodies.position, pull, trial)
        for done in range(_MOST_ROUNDS):
            if done or kick.is_before_frame:
                force.find(store.position, self._middle_velocity, time, self._at_middle)
            force.find(self._end_position, self._end_velocity, time + kick.length / 2, self._at_end)
            for axis in range(3 if done != 1 else 0):  # Most forces need the second round only as a check.
                team.run(count, _nudge, axis, count, trial)
                force.find(store.position, self._nudged_velocity, time, self._at_nudge)
                team.run(count, _note_slopes, axis, count, kick.length, trial)
            if not self._on_any_rank(team.run(count, _improve, kick, count, store.bodies.position, pull, trial)):
                return

    @inline
    def _on_any_rank(self, condition: bool) -> bool:
        return self._space.wire.total(condition) > 0 if self._force.may_talk else condition

    @inline
    def _trial(self) -> _Trial:
        states = (
            self._middle_velocity.values,
            self._end_position.values,
            self._end_velocity.values,
            self._nudged_velocity.values,
        )
        forces = self._at_end.values, self._at_middle.values, self._at_nudge.values, self._slopes.values
        return _Trial(
            self._start.values,
            self._acceleration.values,
            *states,
            *forces,
            self._nudge.values[0],
            self._is_open.ints[0],
        )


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
        is_any_open |= trial.is_open[row] != 0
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
        gain = kick.length * (length(column(pull, row)) + length(force))
        trial.nudge[row] = _NUDGE * (length(column(trial.start, row)) + gain) + 1e-150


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
def _note_slopes(worker: int, workers: int, axis: int, count: int, duration: float, trial: _Trial) -> None:
    for row in shared_range(count, worker, workers):
        change = difference(column(trial.at_nudge, row), column(trial.at_middle, row))
        put_column(trial.slopes[3 * axis :], row, scaled(change, duration / trial.nudge[row]))


@kernel
def _improve(worker: int, workers: int, kick: Kick, count: int, position: Floats, pull: Floats, trial: _Trial) -> bool:
    """Take a step of Newton's method, and tell whether any row needs another."""
    slopes = trial.slopes
    is_any_open = False
    for row in shared_range(count, worker, workers):
        if not trial.is_open[row]:
            continue
        middle, old = column(trial.at_middle, row), column(trial.acceleration, row)
        weights = _weight(-slopes[0, row]), _weight(-slopes[4, row]), _weight(-slopes[8, row])
        force = add(middle, _times(weights, difference(column(trial.at_end, row), middle)))
        shares = add_scaled((0.5, 0.5, 0.5), weights, 0.5)
        x = difference((1.0, 0.0, 0.0), _times(shares, column(slopes, row)))
        y = difference((0.0, 1.0, 0.0), _times(shares, column(slopes[3:], row)))
        z = difference((0.0, 0.0, 1.0), _times(shares, column(slopes[6:], row)))
        step = solve(x, y, z, difference(add(column(pull, row), force), old))
        _try(kick, row, column(position, row), add(old, step), trial)
        little = _TOLERANCE * (length(old) + length(column(pull, row)))
        trial.is_open[row] = length(step) > little + _ROUNDING * length(column(trial.start, row)) / kick.length
        is_any_open |= trial.is_open[row] != 0
    return is_any_open


@inline
def _weight(z: float) -> float:
    return max(z, 0.0) / 6.0 if z < 0.01 else 1.0 / math.tanh(0.5 * z) - 2.0 / z


@inline
def _times(a: Triple, b: Triple) -> Triple:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]
