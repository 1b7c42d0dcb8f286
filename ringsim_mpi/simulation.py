"""A simulation holds the parts of a run, and offers what a script may ask of them."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from ringsim_mpi import setup
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.diagnostics.progress import ProgressLines
from ringsim_mpi.driver import Driver, Writer
from ringsim_mpi.driver import every as at_multiples_of
from ringsim_mpi.errors import InputError
from ringsim_mpi.io.snapshot_reader import Snapshot
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.kernels.ahead import helpers
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.resources import default_threads, own_cores
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.particles import Particles
from ringsim_mpi.scenario.magnitudes import LARGEST
from ringsim_mpi.scenario.schema import End, Scenario
from ringsim_mpi.settings.arguments import checked, checked_value, shown
from ringsim_mpi.setup.assembly import OwnFunctions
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
"""The names under which a script, above all one written for REBOUND, may try to change a table."""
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
        if missing := set(header.state["own_functions"]) - set(simulation._driver.own_names):
            raise InputError(
                f"{snapshot} comes from a script with its own {' and '.join(sorted(missing))}: pass it again"
            )
        simulation._driver.time_owed = header.state.get("time_owed", 0.0)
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
        model = f"{'lasting ' * scenario.has_lasting_contacts}{scenario.collisions.model}"
        facts = {
            "particles": f"{count:,}" + f" on rank {self.rank} of {ranks}" * (ranks > 1),
            "box": "none" if scenario.boundary == "none" else f"{scenario.boundary}, {sides}",
            "integrator": f"{scenario.integrator}, dt = {scenario.dt:.4g}",
            "gravity": scenario.gravity.method if scenario.has_gravity else "none",
            "collisions": model,
        } | ({"your own": ", ".join(self._driver.own_names)} if self._driver.own_names else {})
        return "\n  ".join([f"Simulation at step {self.steps:,}, {when}", *(f"{k:<11} {v}" for k, v in facts.items())])

    @checked
    def _own_functions(
        self, restitution: RestitutionLaw | None, force: Force | None, integrator: UsersIntegrator | None
    ) -> OwnFunctions:
        return OwnFunctions(restitution, force, None if integrator is None else functools.partial(integrator, self))

    def _take(self, stepper: Stepper, own: OwnFunctions) -> None:
        self._driver = Driver(stepper, own)
        self._stepper = stepper
        self._scenario = stepper.parts.scenario
        self._space = stepper.parts.space
        self._comm = stepper.parts.space.comm

    def step(self) -> None:
        """Move the particles; then collide them, and apply the boundary."""
        self._driver.run(End(self.steps + 1), [])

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
        last, until, owed = self._end_of_run(steps, orbits)
        writers = [Writer(functools.partial(callback, self), at_multiples_of(every))] if callback else []
        if progress and self._comm.is_root:
            lines = ProgressLines(self.steps, self.time, End(last, until), functools.partial(print, flush=True))
            writers.insert(0, Writer(lambda: lines.update(self.steps, self.time)))
        self._driver.run(End(last, until), writers)
        self._driver.time_owed = owed if until == math.inf or orbits is None else until - self.time
        self._driver.check(is_returning=True)

    def _end_of_run(self, steps: float | None, orbits: float | None) -> tuple[int, float, float]:
        """Return the last step, the time to reach, and the time that rounding leaves owed to the next run in orbits."""
        scenario = self._scenario
        if steps is not None:
            whole = End().step if steps == math.inf else checked_value("steps", steps, int)
            return *End(self.steps + min(whole, End().step)), self._driver.time_owed
        if orbits is None:
            if scenario.end is None:
                raise InputError("the scenario has no length: give steps or orbits")
            return *scenario.end, 0.0
        if scenario.period is None:
            raise InputError("a length in orbits needs physics.omega")
        length = orbits * scenario.period + self._driver.time_owed
        if scenario.time.tolerance:
            return *End(time=self.time + length), 0.0
        if not length / scenario.dt < 2**62:
            raise InputError(f"orbits is {orbits}, which is too many steps to count")
        whole_steps = max(round(length / scenario.dt), 0)
        return *End(self.steps + whole_steps), length - whole_steps * scenario.dt

    @property
    def scenario(self) -> Scenario:
        """The simulation's settings, with every default filled in. A new run chooses those again."""
        return self._scenario

    @property
    def steps(self) -> int:
        """The number of steps taken so far."""
        return self._stepper.steps

    @property
    def time(self) -> float:
        """The time that has passed."""
        return self._stepper.time

    @property
    def rank(self) -> int:
        """The number of this process among the ranks, from 0."""
        return self._comm.rank

    @property
    def threads(self) -> int:
        """The number of threads on this rank."""
        return self._space.team.size

    @property
    def particles(self) -> Particles:
        """This rank's particles, in which changes count. Rows move, so fetch them again after any other call."""
        return self._driver.lend()

    def gather(self) -> Particles | None:
        """Return a copy of all particles in id order on rank 0, and None on the others."""
        return self._driver.gather()

    def add(self, particles: Particles | None, *, in_ring: bool = True) -> Ints:
        """Add rank 0's `particles`, and return their ids. They get new ones if they were made with none, or come
        from a run whose ids are taken here.

        Overlaps are treated as `collisions.initial_overlaps` says.
        With `in_ring=False` they are left out of the ring's averages, profiles and maps, as a moonlet is.
        """
        self._driver.notice_edits()
        self._driver.monitor.note_edit()
        return self._stepper.parts.editor.add(
            particles, self.time, self._comm.broadcast(checked_value("in_ring", in_ring, bool))
        )

    def remove(self, ids: ArrayLike) -> Particles:
        """Take out the particles with rank 0's `ids`, and return them in id order, on every rank.

        Putting them back before the next step gives the same bits as leaving them.
        """
        self._driver.notice_edits()
        self._driver.monitor.note_edit()
        return self._stepper.parts.editor.remove(ids)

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
        time = self.time if time is None else time
        if not abs(time) <= LARGEST:
            raise InputError(f"time is {time}, but must be finite, and at most {LARGEST:g}")
        self._driver.notice_edits(time)
        return self._stepper.parts.system.all_accelerations(time)

    @checked
    def measure(self, *, starts_interval: bool = True) -> dict[str, float]:
        """Return a row of `diagnostics.csv`, the same on every rank.

        Rates of contacts are averages since the last call that had `starts_interval`. The simulation keeps the rows of
        those calls, for `analysis.time_averages` and `plot.series`.
        """
        row = self._driver.look(starts_interval)
        if starts_interval and isinstance(self._driver.rows, list):
            self._driver.rows.append(dict(row))
        return row

    def performance(self) -> dict[str, Any]:
        """Return the figures of `summary.json`, for the steps that this object has taken."""
        return self._driver.performance()

    @checked
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a snapshot, which is also a complete checkpoint."""
        if not Path(path).name:
            raise InputError(f"cannot write a snapshot to {str(path)!r}: give a file's name")
        self._driver.save(Path(path))


def driver_of(simulation: Simulation) -> Driver:
    """Return what lies behind a simulation's public face, for the rest of the package."""
    return simulation._driver


def snapshot_of(simulation: Simulation) -> Snapshot:
    """Return the present state on every rank. All must ask."""
    particles = simulation._comm.broadcast(simulation.gather())
    header = simulation._driver.header()
    assert particles is not None
    return Snapshot(header.scenario, header.step, header.time, particles, None, None, header.wake)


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
    has_own_cores = threads <= own_cores(comm)
    helpers.allow(comm.rank * threads, threads * has_own_cores * (threads * comm.size > 1))
    return Team(threads, has_own_cores)
