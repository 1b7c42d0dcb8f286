"""A simulation holds the parts of a run, and offers what a script may ask of them."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ringsim_mpi import setup
from ringsim_mpi.collisions.event.orientation import quaternions
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.diagnostics.monitor import Monitor
from ringsim_mpi.diagnostics.progress import ProgressLines
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.origin import History, edits_since, label, sample_of
from ringsim_mpi.io.snapshot_format import (
    ACCELERATION,
    BLOCK_GROUP,
    COMPANION_GROUP,
    ORIENTATIONS,
    PARTICLE_GROUP,
    Header,
)
from ringsim_mpi.io.snapshot_reader import Snapshot
from ringsim_mpi.io.snapshot_writer import write_snapshot
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.neighbours.history import history_in
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import default_threads, own_cores
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.scenario.magnitudes import LARGEST
from ringsim_mpi.scenario.schema import End, Scenario
from ringsim_mpi.settings.arguments import checked, checked_value, shown
from ringsim_mpi.setup.assembly import OwnFunctions
from ringsim_mpi.step.edit_watch import EditWatch
from ringsim_mpi.step.own_force import Force
from ringsim_mpi.step.stepper import Stepper

MAX_THREADS = 1024

_SETTINGS = {
    **dict.fromkeys(("dt", "steps_per_orbit", "integrator", "tolerance"), "time"),
    **dict.fromkeys(("G", "omega", "omega_z", "OMEGA", "OMEGAZ"), "physics"),
    **dict.fromkeys(("gravity", "softening", "opening_angle", "opening_angle2", "far_field"), "gravity"),
    **dict.fromkeys(("collision", "collision_resolve", "restitution", "coefficient_of_restitution"), "collisions"),
    **dict.fromkeys(("boundary", "ghost_boxes", "N_ghost_x", "N_ghost_y", "N_ghost_z"), "box"),
}
"""These are the names under which a script, above all one written for REBOUND, may try to change a table."""
_ARGUMENTS = {"force": "force", "additional_forces": "force", "heartbeat": "callback", "t": "time"}

UsersIntegrator: TypeAlias = Callable[["Simulation", float], None]


class _FixedSettingError(InputError, AttributeError):
    """A script has assigned to a simulation what only a new one can take."""


class Simulation:
    """A simulation is a scenario that is set up and ready to step. Under MPI, every rank must make the same calls.

    Args:
        scenario: the settings.
        particles: used instead of the scenario's. Under MPI, rank 0's are taken, so use a file for a state that is
            too large for one rank. In a forced box, they must be in its flow at time 0, unless they come from a run.
        comm: an mpi4py communicator; by default, all ranks.
        threads: for each rank; by default, the cores that it has to itself.
        restitution: `law(impact_speed)`, used instead of `collisions.restitution`.
        force: `force(particles, time)` returns an extra acceleration of shape (n, 3). A `ParticleForce` is faster.
        integrator: `integrator(simulation, dt)` advances `simulation.particles` in place.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        particles: Particles | None = None,
        comm: Any = None,
        threads: int | None = None,
        restitution: RestitutionLaw | None = None,
        force: Force | None = None,
        integrator: UsersIntegrator | None = None,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"Simulation needs a Scenario, such as Scenario.load('a-ring'), not {shown(scenario)}")
        comm, own = connected(comm), self._own_functions(restitution, force, integrator)
        self._take(setup.start(scenario, particles, own, comm, _team(threads, comm)), own)

    @classmethod
    @checked
    def resume(
        cls,
        snapshot: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        comm: Any = None,
        threads: int | None = None,
        restitution: RestitutionLaw | None = None,
        force: Force | None = None,
        integrator: UsersIntegrator | None = None,
    ) -> "Simulation":
        """Go on from a snapshot, on any number of ranks, with the same bits as if never stopped.

        `overrides` may change the run's length, `output` and `box.rebalance_every`. Give your own functions again.
        """
        comm, simulation = connected(comm), cls.__new__(cls)
        own = simulation._own_functions(restitution, force, integrator)
        stepper, header = setup.resume(Path(snapshot), overrides or {}, own, comm, _team(threads, comm))
        simulation._take(stepper, own)
        if missing := set(header.state["own_functions"]) - set(simulation._own_names):
            raise InputError(
                f"{snapshot} comes from a script with its own {' and '.join(sorted(missing))}: pass it again"
            )
        simulation._time_owed = header.state.get("time_owed", 0.0)
        return simulation

    def __setattr__(self, name: str, value: Any) -> None:
        """A script may keep its own notes here, but not under a name that looks as if it changed the run."""
        if type(self) is Simulation and name in _SETTINGS:
            raise _FixedSettingError(
                f"sim.{name} cannot be set, as a simulation keeps its settings. Start another with a new "
                f"[{_SETTINGS[name]}]: Simulation(sim.scenario.replace({{...}}), particles=sim.gather())"
            )
        if type(self) is Simulation and name in _ARGUMENTS:
            raise _FixedSettingError(f"sim.{name} cannot be set: see `{_ARGUMENTS[name]}` in help(Simulation)")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        """Summarise the simulation without a word to the other ranks."""
        scenario, count, ranks = self._scenario, self._space.store.count, self._comm.size
        when = f"orbit {self.time / scenario.period:.4g}" if scenario.period else f"time {self.time:.4g}"
        sides = " x ".join(f"{side:.4g}" for side in scenario.box.size or ())
        model = f"{'lasting ' * scenario.contacts.bears_loads}{scenario.collisions.model}"
        facts = {
            "particles": f"{count:,}" + f" on rank {self.rank} of {ranks}" * (ranks > 1),
            "box": "none" if scenario.boundary == "none" else f"{scenario.boundary}, {sides}",
            "integrator": f"{scenario.integrator}, dt = {scenario.dt:.4g}",
            "gravity": scenario.gravity.method if scenario.has_gravity else "none",
            "collisions": model,
        } | ({"your own": ", ".join(self._own_names)} if self._own_names else {})
        return "\n  ".join([f"Simulation at step {self.steps:,}, {when}", *(f"{k:<11} {v}" for k, v in facts.items())])

    @checked
    def _own_functions(
        self, restitution: RestitutionLaw | None, force: Force | None, integrator: UsersIntegrator | None
    ) -> OwnFunctions:
        return OwnFunctions(restitution, force, None if integrator is None else functools.partial(integrator, self))

    def _take(self, stepper: Stepper, own: OwnFunctions) -> None:
        self._stepper, parts = stepper, stepper.parts
        self._scenario, self._space, self._system, self._contacts = (
            parts.scenario,
            parts.space,
            parts.system,
            parts.contacts,
        )
        self._sampler, self._editor, self._generator = parts.sampler, parts.editor, parts.generator
        self._monitor = Monitor(
            parts.scenario, parts.space, parts.contacts, stepper.pace.longest_step, trusts_energy=not own.move_particles
        )
        if stepper.steps == 0:
            self._monitor.judge_first_state()
        heeds_edits = self._monitor.watches_energy or stepper.pace.is_adaptive or stepper.cycle is not None
        self._edit_watch = EditWatch(parts.space, heeds_edits)
        self._comm, self._time_owed = parts.space.comm, 0.0
        self._unedited: Particles | None = None
        self._history: list[dict[str, float]] | Path = []
        self._own_names = [name for name, function in own._asdict().items() if function is not None]

    def step(self) -> None:
        """Move the particles; then collide them, and apply the boundary."""
        self._notice_edits()
        self._advance(1, math.inf)

    @checked
    def run(
        self,
        steps: float | None = None,
        *,
        orbits: float | None = None,
        callback: Callable[["Simulation"], object] | None = None,
        every: int = 1,
        progress: bool = False,
    ) -> None:
        """Advance by `steps` or `orbits`; given neither, to the scenario's end. Writes nothing.

        `orbits` is rounded to whole steps, and the next such run makes up for it, so that short runs add up.
        `callback(simulation)` is called on every rank after each step whose number is a multiple of `every`.
        With `progress`, rank 0 prints how far the run has come, less often as it goes on.
        """
        if steps is not None and orbits is not None:
            raise InputError("give only one of steps and orbits")
        if not (steps or orbits or 0) >= 0 or every < 1:
            raise InputError("the length of a run must not be negative, and `every` must be at least 1")
        stepper, (last, until, owed) = self._stepper, self._end_of_run(steps, orbits)
        lines = ProgressLines(self.steps, self.time, End(last, until), functools.partial(print, flush=True))
        self._notice_edits()
        while stepper.steps < last and stepper.time < until:
            self._advance(min(last - stepper.steps, every - stepper.steps % every if callback else last), until)
            if progress and self._comm.is_root:
                lines.update(stepper.steps, stepper.time)
            if callback is not None and stepper.steps % every == 0:
                callback(self)
                self._notice_edits()
        self._time_owed = owed if until == math.inf or orbits is None else until - self.time
        if self._monitor.is_due(self.steps, is_returning=True):
            self._look()

    def _advance(self, most: int, until: float) -> None:
        if self._monitor.is_due(self.steps):
            self._look()
        self._stepper.advance(most, until)
        self._unedited = None

    def _notice_edits(self) -> None:
        if self._edit_watch.finds_edits():
            self._monitor.note_edit()
            self._stepper.note_edit()

    def _look(self, starts_interval: bool = False, with_ring: bool = False) -> dict[str, float]:
        self._notice_edits()
        with self._stepper.meter.sample(), self._stepper.observing():
            row = {"step": self.steps, "time": self.time} | self._sampler.measure(self.time, starts_interval, with_ring)
            self._monitor.read(row)
        return row

    def _end_of_run(self, steps: float | None, orbits: float | None) -> tuple[int, float, float]:
        """Return the last step, the time to reach, and the time that rounding leaves owed to the next run in orbits."""
        scenario = self._scenario
        if steps is not None:
            whole = End().step if steps == math.inf else checked_value("steps", steps, int)
            return *End(self.steps + min(whole, End().step)), self._time_owed
        if orbits is None:
            if scenario.end is None:
                raise InputError("the scenario has no length: give steps or orbits")
            return *scenario.end, 0.0
        if scenario.period is None:
            raise InputError("a length in orbits needs physics.omega")
        length = orbits * scenario.period + self._time_owed
        if scenario.time.tolerance:
            return *End(time=self.time + length), 0.0
        if not length / scenario.dt < 2**62:
            raise InputError(f"orbits is {orbits}, which is too many steps to count")
        whole_steps = max(round(length / scenario.dt), 0)
        return *End(self.steps + whole_steps), length - whole_steps * scenario.dt

    @property
    def scenario(self) -> Scenario:
        """These are the simulation's settings, with every default filled in. A new run chooses those again."""
        return self._scenario

    @property
    def steps(self) -> int:
        """This many steps have been taken."""
        return self._stepper.steps

    @property
    def time(self) -> float:
        """This much time has passed."""
        return self._stepper.time

    @property
    def rank(self) -> int:
        """This is the number of this process among the ranks, from 0."""
        return self._comm.rank

    @property
    def threads(self) -> int:
        """This rank has so many threads."""
        return self._system.team.size

    @property
    def particles(self) -> Particles:
        """These are this rank's particles, and changes count. Rows move, so fetch them again after any other call."""
        self._edit_watch.note_lent()
        lent = self._system.store.lend()
        self._unedited = sample_of(lent) if self._unedited is None else self._unedited
        return label(
            lent, self._header(), History(lent.id, history_in(self._space.store.saved_blocks())), self._unedited
        )

    def gather(self) -> Particles | None:
        """Return a copy of all particles in id order on rank 0, and None on the others."""
        store, header = self._space.gathered_store(), self._header(self._edits())
        if store is None:
            return None
        everything = Particles(**{name: array.copy() for name, array in store.view().arrays().items()})
        return label(everything, header, History(everything.id.copy(), history_in(store.saved_blocks())))

    def add(self, particles: Particles | None, *, in_ring: bool = True) -> Ints:
        """Add rank 0's `particles`, and return their ids. They get new ones if they were made with none, or come
        from a run whose ids are taken here.

        Overlaps are treated as `collisions.initial_overlaps` says.
        With `in_ring=False` they are left out of the ring's averages, profiles and maps, as a moonlet is.
        """
        self._notice_edits()
        self._monitor.note_edit()
        return self._editor.add(particles, self.time, self._comm.broadcast(checked_value("in_ring", in_ring, bool)))

    def remove(self, ids: ArrayLike) -> Particles:
        """Take out the particles with rank 0's `ids`, and return them in id order, on every rank.

        Putting them back before the next step gives the same bits as leaving them.
        """
        self._notice_edits()
        self._monitor.note_edit()
        return self._editor.remove(ids)

    def events(self) -> dict[str, Any]:
        """Return mergers, absorptions and escapes since the last call, as columns of `events.csv`, on every rank.

        An `into` that is nothing is -1 here. A snapshot keeps only the number of events.
        """
        return self._space.losses.take_log()

    @checked
    def accelerations(self, time: float | None = None) -> Floats:
        """Return gravity plus the extra force, row for row with `particles` as fetched after this call.

        `time` places the sheared images; an integrator passes the time to which it has drifted.
        """
        system, time = self._system, self.time if time is None else time
        if not abs(time) <= LARGEST:
            raise InputError(f"time is {time}, but must be finite, and at most {LARGEST:g}")
        self._notice_edits()
        self._space.note_moved()  # A script's integrator has moved the particles, as a rule.
        return system.accelerate(time, system.field)[:, : system.store.count].T.copy()

    @checked
    def measure(self, *, starts_interval: bool = True) -> dict[str, float]:
        """Return a row of `diagnostics.csv`, the same on every rank.

        Rates of contacts are averages since the last call that had `starts_interval`. The simulation keeps the rows of
        those calls, for `analysis.time_averages` and `plot.series`.
        """
        row = self._look(starts_interval, with_ring=True)
        if starts_interval and isinstance(self._history, list):
            self._history.append(dict(row))
        return row

    def performance(self) -> dict[str, Any]:
        """Return the figures of `summary.json`, for the steps that this object has taken."""
        space, contacts = self._space, self._contacts
        impacts = contacts.tally.impacts(self._comm)
        counts = {"particles": space.count(), "steps": self.steps, "collisions": round(impacts)}
        if space.box.boundary == "open":
            counts["escaped"] = self._comm.total(space.domain.escaped)
        return counts | self._stepper.meter.summary(contacts.tally.rounds)

    @checked
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot, which is also a complete checkpoint."""
        if not Path(path).name:
            raise InputError(f"cannot write a snapshot to {str(path)!r}: give a file's name")
        system, space, extras = self._system, self._space, {}
        self._notice_edits()
        with space.watch.paused(), self._stepper.observing():
            self._stepper.take_in_edits()
            if self._scenario.output.accelerations:
                gravity = system.gravity(self.time, system.field)
                extras[f"{PARTICLE_GROUP}/{ACCELERATION}"] = gravity[:, : system.store.count].T
        blocks = system.store.saved_blocks()
        state = {"own_functions": self._own_names, "blocks": list(blocks), "time_owed": self._time_owed}
        state |= self._stepper.state() | self._edits()
        extras |= {f"{BLOCK_GROUP}/{name}": rows for name, rows in blocks.items()}
        if reservoir := self._stepper.parts.reservoir:
            extras |= {f"{COMPANION_GROUP}/{name}": rows for name, rows in reservoir.blocks().items()}
        if (orientations := quaternions(system.store)) is not None:
            extras[f"{PARTICLE_GROUP}/{ORIENTATIONS}"] = orientations
        write_snapshot(Path(path), self._header(state), system.store.view(), extras, self._comm)

    def _edits(self) -> dict[str, list[bool]]:
        """Return, for a header, what a script has changed since the last step. All ranks must ask."""
        own, edits = self._space.store.view(), [False, self._editor.has_changed_anything]
        if samples := [sample for sample in self._comm.allgather(self._unedited) if sample is not None]:
            edits = np.logical_or(edits, edits_since(concatenate(samples), own, self._comm)).tolist()
        return {"edits": edits} if any(edits) else {}

    def _header(self, more: Mapping[str, Any] | None = None) -> Header:
        """Describe the present state, with what a new run that starts from it must know."""
        known = self._space.roles._asdict() | {"generator": self._generator, "central_mu": self._space.box.central_mu}
        wake = {"wake": self._space.box.wave.state()} if self._scenario.moon else {}
        return Header(
            self._scenario, self.steps, self.time, {**(more or {}), **known, **wake, **self._contacts.state()}
        )


def stepper_of(simulation: Simulation) -> Stepper:
    """Return the stepper, for the run loop, which must get its turn after every batch of steps."""
    return simulation._stepper


def events_so_far(simulation: Simulation) -> int:
    return simulation._space.losses.count


def history_of(simulation: Simulation) -> list[dict[str, float]] | Path:
    """Return the rows that a script has measured, or the directory into which a run has written them."""
    return simulation._history


def write_history_into(simulation: Simulation, directory: Path) -> None:
    simulation._history = directory


def snapshot_of(simulation: Simulation) -> Snapshot:
    """Return the present state on every rank. All must ask."""
    particles, header = simulation._comm.broadcast(simulation.gather()), simulation._header()
    assert particles is not None
    return Snapshot(header.scenario, header.step, header.time, particles, None, None, header.wake)


def monitor_of(simulation: Simulation) -> Monitor:
    return simulation._monitor


def connected(comm: Any) -> Comm:
    if not (comm is None or hasattr(comm, "allgather")):
        raise InputError(f"comm is {shown(comm)}, but must be an mpi4py communicator or None")
    return connect(comm)


@checked
def threads_for(threads: int | None, comm: Comm) -> int:
    """Return the number of threads that was asked for, or else the default for this rank."""
    if threads is not None and not 1 <= threads <= MAX_THREADS:
        raise InputError(f"the number of threads is {threads}, but should be from 1 to {MAX_THREADS}")
    cores = own_cores(comm)  # All ranks must ask, whatever they were given.
    return threads or default_threads(cores, comm)


def _team(threads: int | None, comm: Comm) -> Team:
    threads = threads_for(threads, comm)
    return Team(threads, has_own_cores=threads <= own_cores(comm))
