"""From a resolved scenario and its particles to the parts that step. Each part gets its own settings."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.collisions.restitution import RestitutionLaw
from ringsim_mpi.diagnostics.sampler import Probe, Sampler
from ringsim_mpi.diagnostics.stress import StressGauge
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.ring_patch import patch_of
from ringsim_mpi.integrators.kicks_between_drifts import KicksBetweenDrifts
from ringsim_mpi.integrators.own import own_scheme
from ringsim_mpi.integrators.scheme import Pace, Scheme
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import RingPatch
from ringsim_mpi.setup.placing import surroundings_of
from ringsim_mpi.step.editing import Editor
from ringsim_mpi.step.few_body import FewBodies
from ringsim_mpi.step.motion import Motion
from ringsim_mpi.step.operations import Operation
from ringsim_mpi.step.operations.absorption import Absorption
from ringsim_mpi.step.operations.books import Books
from ringsim_mpi.step.operations.boundary import keep_in_box
from ringsim_mpi.step.operations.contacts import Collide
from ringsim_mpi.step.operations.disruption import Disruption
from ringsim_mpi.step.operations.inflow import Inflow
from ringsim_mpi.step.operations.moonlet import hold_moonlet
from ringsim_mpi.step.operations.plunges import Plunges
from ringsim_mpi.step.operations.rebalance import Rebalance
from ringsim_mpi.step.operations.room import stop_if_outgrown
from ringsim_mpi.step.operations.spins import turn_spins
from ringsim_mpi.step.operations.tidal_mergers import TidalMergers
from ringsim_mpi.step.operations.wake import WakeDamping
from ringsim_mpi.step.stepper import Stepper
from ringsim_mpi.step.system import Force, ParticleSystem
from ringsim_mpi.tree.space import Space


class OwnFunctions(NamedTuple):
    """A script's."""

    restitution: RestitutionLaw | None
    force: Force | None
    integrator: Callable[[float], None] | None


class Known(NamedTuple):
    """Particles that a run tells from the others when it starts, and remembers in its snapshots."""

    body_ids: list[int]
    star_id: int | None
    has_ring: bool
    """Whether there is a whole ring about the central body."""
    generator: dict[str, Any] | None
    """These settings first made the particles, perhaps for an earlier run."""


class Parts(NamedTuple):
    scenario: Scenario
    system: ParticleSystem
    contacts: ContactModel | None
    stepper: Stepper
    sampler: Sampler
    known: Known


def assemble(scenario: Scenario, space: Space, known: Known, own: OwnFunctions) -> Parts:
    scheme, model, constant, box = _scheme_of(scenario, own), scenario.contacts, scenario.physics.G, space.box
    if scenario.collisions.tidal_mergers:
        space.store.add_block("spin")  # Which takes up a merging pair's angular momentum.
    contacts = (
        model(scenario.collisions, space, scenario.seed, scenario.dt, own.restitution) if model.collides else None
    )
    springs = contacts.add_with_jerk if contacts and model.adds_jerk else None
    system = ParticleSystem(space, scheme, constant, scenario.gravity, scenario.central, own.force, springs)

    pace = Pace(scenario.dt, scenario.time.tolerance or 0.0, constant, box.omega, box.omega_z)
    integrator = (
        KicksBetweenDrifts(pace.dt, contacts.drift, box) if contacts and model.makes_drifts else scheme.make(pace)
    )
    star = known.star_id if system.central_id is None else system.central_id
    few = FewBodies(system, scenario.gravity, scenario.collisions if contacts else None, star)
    motion = Motion(system, integrator, few if _may_skip_operations(scenario, space, own) else None, not pace.tolerance)
    meter = Meter(space.comm, space.watch, space.team.size)
    has_torques = known.has_ring and model.bounces and not (model.makes_drifts or model.adds_jerk)
    remedy = (scenario.collisions.initial_overlaps or model.on_overlaps) if contacts else None
    editor = Editor(system, remedy, model.overlap_allowed(scenario.collisions, False))
    probe = _probe_of(scenario, system, known, has_torques)
    sampler = Sampler(probe, space, system, contacts)

    books = Books(system, scenario.gravity.softening, star, sampler.energy_and_momentum)
    operations = _contact_operations(scenario, system, contacts, star, has_torques, books)
    if scenario.moon:
        gauge = StressGauge(space, constant, scenario.gravity, None, scenario.largest_in_ring)  # No [output] may count.
        damping = WakeDamping(space, contacts.tally if contacts else None, gauge.both)
        operations = [damping.note_tally, *operations, damping]
    if scenario.breaks_up and (smallest := scenario.collisions.fragment_radius):
        operations.append(Disruption(system, editor, smallest, books))
    operations += [*_operations(scenario, system, meter, books), motion.forget_lost]
    return Parts(scenario, system, contacts, Stepper(space, meter, motion, operations, editor), sampler, known)


def _probe_of(scenario: Scenario, system: ParticleSystem, known: Known, has_torques: bool) -> Probe:
    constant, largest = scenario.physics.G, scenario.largest_in_ring
    return Probe(
        constant=constant,
        gravity=scenario.gravity,
        central=scenario.central,
        largest=largest,
        gauge=StressGauge(system.space, constant, scenario.gravity, scenario.output.nu_grav_cutoff, largest),
        is_forced=scenario.is_forced,
        beside_ring=[*known.body_ids, system.central_id or 0] if known.has_ring else None,
        has_torques=has_torques,
        accretes=scenario.accretes,
    )


def _contact_operations(
    scenario: Scenario,
    system: ParticleSystem,
    contacts: ContactModel | None,
    star: int | None,
    has_torques: bool,
    books: Books,
) -> list[Operation]:
    """What follows each move at once, in order."""
    space, operations, absorbs = system.space, list[Operation](), scenario.absorbs
    if _turns_spins(space):
        operations.append(partial(turn_spins, space))
    if star is not None and (absorbs or (contacts and not contacts.makes_drifts)):
        plunges = Plunges(space, star, system.constant)
        operations.append(plunges.point_out if scenario.contacts.has_springs and not absorbs else plunges.put_back)
    if contacts:
        operations.append(Collide(system, contacts, has_torques))
    if contacts and scenario.collisions.tidal_mergers:
        operations.append(TidalMergers(system, contacts, scenario.collisions, scenario.seed, books))
    if absorbs:
        operations.append(Absorption(system))
    return operations


def _operations(scenario: Scenario, system: ParticleSystem, meter: Meter, books: Books) -> list[Operation]:
    """What ends the step, in order."""
    space = system.space
    operations: list[Operation] = [partial(keep_in_box, space)]
    if scenario.loses_particles:
        operations.append(books)
    if scenario.accretes and scenario.repeats:
        operations.append(partial(stop_if_outgrown, space))
    if scenario.moonlet and scenario.moonlet.fixed:
        operations.append(partial(hold_moonlet, space))
    if scenario.box.inflow and isinstance(scenario.particles, RingPatch):
        operations.append(Inflow(space, patch_of(scenario.particles, surroundings_of(scenario)), scenario.dt))
    if scenario.box.rebalance_every and space.comm.size > 1:
        operations.append(Rebalance(space, meter, scenario.box.rebalance_every))
    return operations


def _may_skip_operations(scenario: Scenario, space: Space, own: OwnFunctions) -> bool:
    """Whether there is nothing to do after a step in which no particle touches another or leaves."""
    acts_always = own.force or own.integrator or scenario.moonlet or _turns_spins(space) or any(space.box.periods)
    acts_afar = scenario.absorbs or scenario.breaks_up
    return not (acts_always or acts_afar) and (scenario.contacts.is_instant or not scenario.contacts.collides)


def _turns_spins(space: Space) -> bool:
    return bool(space.box.omega) and "spin" in space.store.blocks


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
