"""Assembly turns a resolved scenario and its particles into the parts that step."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.diagnostics.sampler import Sampler
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.reservoir import Reservoir
from ringsim_mpi.integrators.kicks_between_drifts import KicksBetweenDrifts
from ringsim_mpi.integrators.own import OwnIntegrator, own_scheme
from ringsim_mpi.integrators.scheme import Integrator, Scheme
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.step.books import Books
from ringsim_mpi.step.cycle import Cycle, CyclePlan
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.operations import OPERATIONS
from ringsim_mpi.step.operations.operation import Parts
from ringsim_mpi.step.own_force import Force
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


def assemble(
    scenario: Scenario,
    space: Space,
    own: OwnFunctions,
    generator: dict[str, Any] | None,
    plan: CyclePlan,
    reservoir: Reservoir | None = None,
) -> Stepper:
    scheme = _scheme_of(scenario, own)
    if scenario.collisions.tidal_mergers or scenario.absorbs:
        space.store.add_block("spin")  # Which takes up a merging pair's angular momentum.
    contacts = scenario.contacts(scenario.collisions, space, scenario.seed, own.restitution)
    if not scenario.time.adaptive:
        contacts.require_resolved(scenario.dt)
    system = ParticleSystem(space, scheme, scenario, own.force, contacts, plan.holds_gravity)
    sampler = Sampler(scenario, space, system, contacts)
    books = Books(system, scenario.gravity.softening, sampler.energy_and_momentum)
    meter = Meter(space.comm, space.watch, space.team.size)
    editor = Editor(system, scenario)
    parts = Parts(scenario, space, system, contacts, sampler, editor, books, meter, generator, reservoir, plan.steps)
    operations = [kind(parts) for kind in OPERATIONS if kind.applies(parts)]
    cycle = Cycle(system, plan, 0.0 if scenario.time.tolerance else scenario.dt)
    return Stepper(parts, _integrator(scenario, space, own), Pace(scenario, system, contacts), cycle, operations)


def _integrator(scenario: Scenario, space: Space, own: OwnFunctions) -> Integrator:
    if own.integrator:
        return OwnIntegrator(own.integrator, space.store)
    kind = KicksBetweenDrifts if scenario.contacts.makes_drifts else scenario.scheme.integrator
    return kind(scenario.time.tolerance or 0.0, scenario.physics.G, space.box.omega, space.box.omega_z)


def _scheme_of(scenario: Scenario, own: OwnFunctions) -> Scheme:
    if own.integrator is None:
        if own.force and scenario.scheme.needs_jerk:
            name = scenario.integrator
            raise InputError(f'{name} needs the jerk of every force, so it takes none of your own: use "rk4"')
        return scenario.scheme
    if (scenario.collides and not scenario.contacts.acts_after_move()) or scenario.time.tolerance:
        raise InputError(
            "an integrator of your own cannot go with the event model, with hermite's soft contacts or with "
            "time.tolerance, each of which moves the particles itself"
        )
    return own_scheme(scenario.scheme)
