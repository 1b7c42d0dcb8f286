"""Assembly turns a resolved scenario and its particles into the parts that step."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.diagnostics.sampler import Sampler
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.reservoir import Reservoir
from ringsim_mpi.integrators.kicks_between_drifts import KicksBetweenDrifts
from ringsim_mpi.integrators.own import own_scheme
from ringsim_mpi.integrators.scheme import Integrator, Scheme, StepSettings
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.books import Books
from ringsim_mpi.step.cycle import Cycle, CyclePlan
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.few_body import FewBodies
from ringsim_mpi.step.motion import Motion
from ringsim_mpi.step.operations import OPERATIONS
from ringsim_mpi.step.operations.operation import Parts
from ringsim_mpi.step.own_force import Force, ParticleForce
from ringsim_mpi.step.pace import Pace
from ringsim_mpi.step.stepper import Stepper
from ringsim_mpi.step.system import ParticleSystem
from ringsim_mpi.tree.space import Space


class OwnFunctions(NamedTuple):
    """A script may give these in place of the built-in physics."""

    restitution: RestitutionLaw | None
    force: Force | None
    integrator: Callable[[float], None] | None

    @property
    def move_particles(self) -> bool:
        return self.force is not None or self.integrator is not None

    @property
    def see_arrays(self) -> bool:
        """Tell whether a function is handed this rank's particles all at once."""
        return self.integrator is not None or not isinstance(self.force, ParticleForce | None)


def assemble(
    scenario: Scenario,
    space: Space,
    own: OwnFunctions,
    generator: dict[str, Any] | None,
    plan: CyclePlan,
    reservoir: Reservoir | None = None,
) -> Stepper:
    scheme, G, box = _scheme_of(scenario, own), scenario.physics.G, space.box
    if scenario.collisions.tidal_mergers:
        space.store.add_block("spin")  # Which takes up a merging pair's angular momentum.
    contacts = scenario.contacts(scenario.collisions, space, scenario.seed, own.restitution)
    if not scenario.time.adaptive:
        contacts.require_resolved(scenario.dt)
    springs = contacts.add_with_jerk if contacts.adds_jerk else None
    system = ParticleSystem(space, scheme, scenario, own.force, springs)
    cycle = Cycle(system, scenario, plan) if plan.steps > 1 else None
    sampler = Sampler(scenario, space, system, contacts)
    books = Books(system, scenario.gravity.softening, sampler.energy_and_momentum)
    meter = Meter(space.comm, space.watch, space.team.size)
    editor = Editor(system, scenario)
    parts = Parts(scenario, space, system, contacts, sampler, editor, books, meter, generator, reservoir, plan.steps)
    operations = [kind(parts) for kind in OPERATIONS if kind.applies(parts)]

    def drift(time: float, duration: float) -> None:
        with sampler.masses_for_contacts():
            contacts.drift(time, duration)

    def integrator_of(dt: float) -> Integrator:
        if contacts.makes_drifts:
            return KicksBetweenDrifts(dt, drift, box)
        return scheme.make(StepSettings(dt, scenario.time.tolerance or 0.0, G, box.omega, box.omega_z))

    needs_python = own.move_particles or cycle or any(operation.acts_at_every_step for operation in operations)
    few = (
        None
        if needs_python
        else FewBodies(system, scenario.gravity, scenario.collisions if contacts.collides else None)
    )
    return Stepper(parts, Motion(system, integrator_of, few), Pace(scenario, system, contacts), operations, cycle)


def _scheme_of(scenario: Scenario, own: OwnFunctions) -> Scheme:
    if own.integrator is None:
        if own.force and scenario.scheme.needs_jerk:
            name = scenario.integrator
            raise InputError(f'{name} needs the jerk of every force, so it takes none of your own: use "rk4"')
        return scenario.scheme
    if scenario.contacts.makes_drifts or scenario.contacts.adds_jerk or scenario.time.tolerance:
        raise InputError(
            "an integrator of your own cannot go with the event model, with hermite's soft contacts or with "
            "time.tolerance, each of which moves the particles itself"
        )
    return own_scheme(scenario.scheme, own.integrator)
