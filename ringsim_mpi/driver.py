"""The driver runs the one loop of a simulation: it takes stretches of steps, and between them lets writers act."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ringsim_mpi.collisions.event.orientation import quaternions
from ringsim_mpi.diagnostics.monitor import Monitor
from ringsim_mpi.io.origin import History, by_majority, count_edits, label
from ringsim_mpi.io.snapshot_format import (
    ACCELERATION,
    BLOCK_GROUP,
    COMPANION_GROUP,
    ORIENTATIONS,
    PARTICLE_GROUP,
    Header,
)
from ringsim_mpi.io.snapshot_writer import write_snapshot
from ringsim_mpi.neighbours.history import history_in
from ringsim_mpi.parallel.stopwatch import DIAGNOSTICS
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.schema import End
from ringsim_mpi.setup.assembly import OwnFunctions
from ringsim_mpi.step.stepper import Stepper

_NEVER = End().step


class Writer(NamedTuple):
    """A writer looks at a run between steps, on every rank. It changes nothing, unless it is a script's."""

    act: Callable[[], object]
    trigger: Callable[[int], int] = lambda step: step
    """Given the steps taken, this returns the next at which to act. By default that is whenever the stepper returns."""


def every(steps: int) -> Callable[[int], int]:
    """Return a trigger for the multiples of a number of steps, or for none if that is 0."""
    return lambda step: step - step % steps + steps if steps else _NEVER


class Driver:
    """All ranks must make the same calls. Between them the trees hold, so a look moves no row."""

    def __init__(self, stepper: Stepper, own: OwnFunctions) -> None:
        self.stepper = stepper
        self.parts = parts = stepper.parts
        self.comm = parts.space.comm
        self.own_names = [name for name, function in own._asdict().items() if function is not None]
        self.monitor = Monitor(
            parts.scenario, parts.space, parts.contacts, stepper.pace.longest_step, not own.move_particles
        )
        self.rows: list[dict[str, float]] | Path = []
        """The rows that a script has measured, or the directory into which a run writes them."""
        self.time_owed = 0.0
        """The time that rounding has left to the next run in orbits."""
        self.is_open_to_script = True
        """While this is false, no script can get at the particles, and ranks need not ask each other about edits."""
        self.is_stopped = False
        """A writer sets this to end the loop early."""
        self._edits = (False, False)
        """What a script has changed since the last step, as an `Origin` tells it."""
        if stepper.steps == 0:
            self.monitor.judge_first_state()

    def run(self, end: End, writers: Sequence[Writer]) -> None:
        stepper = self.stepper
        writers = [*writers, Writer(self.check, self.monitor.next_look)]
        self.is_stopped = False
        self.check()
        while not (self.is_stopped or end.is_reached(stepper.steps, stepper.time)):
            self.notice_edits()
            due = [writer.trigger(stepper.steps) for writer in writers]
            stepper.advance(min([end.step, *(step for step in due if step > stepper.steps)]), end.time)
            self._edits = (False, False)
            for writer, step in zip(writers, due):
                if step <= stepper.steps:
                    writer.act()

    def check(self, is_returning: bool = False) -> None:
        """Take a few figures for the warnings, if no row has been measured for a while."""
        if self.stepper.steps >= self.monitor.next_look(self.stepper.steps, is_returning):
            self.look(starts_interval=False, with_ring=False)

    def look(self, starts_interval: bool, with_ring: bool = True) -> dict[str, float]:
        stepper, watch = self.stepper, self.parts.space.watch
        self.notice_edits()
        watch.start()
        row = {"step": stepper.steps, "time": stepper.time}
        row |= self.parts.sampler.measure(stepper.time, starts_interval, with_ring)
        self.monitor.read(row)
        watch.book(DIAGNOSTICS)
        return row

    def lend(self) -> Particles:
        """Return this rank's particles for a script to read or to change. This call needs no other rank."""
        store = self.parts.space.store
        if store.lent is None:
            lent = store.lend()
            label(lent, self.header(), History(lent.id, history_in(store.saved_blocks())))
        return store.lend()

    def notice_edits(self, time: float | None = None) -> None:
        """Take in any changes to what was lent. `time` is that of the particles, if a script is amid a step."""
        if not self.is_open_to_script:
            return
        store = self.parts.space.store
        known, faster, changed = (store.count, 0, 0) if store.lent is None else count_edits(store.lent)
        if self.comm.total(changed):
            found = by_majority(*self.comm.sum(np.array([known, faster, changed])).tolist())
            self._edits = self._edits[0] or found[0], self._edits[1] or found[1]
            self.monitor.note_edit()
            self.stepper.note_edit(self.stepper.time if time is None else time)

    def gather(self) -> Particles | None:
        self.notice_edits()
        store = self.parts.space.gathered()
        if store is None:
            return None
        everyone = store.view()
        history = {name: block.copy() for name, block in history_in(store.saved_blocks()).items()}
        return label(everyone, self.header(), History(everyone.id.copy(), history))

    def performance(self) -> dict[str, Any]:
        space, tally = self.parts.space, self.parts.contacts.tally
        counts = {"particles": space.count(), "steps": self.stepper.steps, "collisions": round(tally.impacts())}
        if space.box.is_open:
            counts["escaped"] = space.losses.escaped
        return counts | self.parts.meter.summary(tally.rounds)

    def save(self, path: Path) -> None:
        parts, store = self.parts, self.parts.space.store
        self.notice_edits()
        self.stepper.take_in_edits()
        blocks = store.saved_blocks()
        extras = {f"{BLOCK_GROUP}/{name}": rows for name, rows in blocks.items()}
        if parts.scenario.output.accelerations:
            parts.system.find_gravity(self.stepper.time, True)
            extras[f"{PARTICLE_GROUP}/{ACCELERATION}"] = store.acceleration.values[:, : store.count].T
        if parts.reservoir:
            extras |= {f"{COMPANION_GROUP}/{name}": rows for name, rows in parts.reservoir.blocks().items()}
        if (orientations := quaternions(store)) is not None:
            extras[f"{PARTICLE_GROUP}/{ORIENTATIONS}"] = orientations
        state = {"own_functions": self.own_names, "blocks": list(blocks), "time_owed": self.time_owed}
        write_snapshot(path, self.header(state | self.stepper.state()), store.view(), extras, self.comm)

    def header(self, more: Mapping[str, Any] | None = None) -> Header:
        """Describe the present state, with what a new run that starts from it must know."""
        parts, space = self.parts, self.parts.space
        state = {**(more or {}), **space.roles._asdict(), **parts.contacts.state()}
        state |= {"generator": parts.generator, "central_mu": space.box.central_mu}
        if parts.scenario.moon:
            state["wake"] = space.box.wave.state()
        if any(edits := [self._edits[0], self._edits[1] or parts.editor.has_changed_anything]):
            state["edits"] = edits
        return Header(parts.scenario, self.stepper.steps, self.stepper.time, state)
