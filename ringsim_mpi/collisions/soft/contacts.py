"""What the pairs in contact at a tick do to each other, worked out a vector at a time and not yet applied."""

from typing import Any, NamedTuple

from ringsim_mpi.collisions.geometry import mass_shares
from ringsim_mpi.collisions.soft.scene import NEVER, Pose, Scene, pose_of, time_of
from ringsim_mpi.collisions.soft.sleep import PairList
from ringsim_mpi.collisions.soft.springs import Spring, blended_push, damping_of, normal_push
from ringsim_mpi.collisions.tally import virial_of
from ringsim_mpi.kernels import Floats, inline
from ringsim_mpi.kernels.intrinsics import prefetch
from ringsim_mpi.kernels.simd import HALF, Lanes, maximum, minimum, sqrt, store, where
from ringsim_mpi.kernels.simd.records import Rows, gather, rows_at, scatter
from ringsim_mpi.kernels.triples import ZERO, add_scaled, dot, put_triple, store_triple


class Contacts(NamedTuple):
    """Each thread lists its own from the place of its first pair on."""

    pairs: PairList
    change: Floats
    """In b's velocity relative to a's."""
    share_a: Floats
    turn_a: Floats
    turn_b: Floats


class Touch(NamedTuple):
    """A vector of contacts. Stiffness, damping and push are over the reduced mass."""

    a: Rows
    b: Rows
    pose: Pose
    share_a: Lanes
    stiffness: Lanes
    damping: Lanes
    push: Lanes


@inline
def press(scene: Scene, spring: Spring, surface: Any, tick: int, contacts: Contacts, first: int, last: int) -> None:
    for pair in contacts.pairs.pair[first:last]:
        prefetch(scene.touched_at, pair)
        prefetch(scene.ledgers, pair)
    for pair in contacts.pairs.pair[first:last]:
        _note_touch(scene, pair, tick)
    for start in range(first, last, HALF):
        _press_vector(scene, spring, surface, tick, contacts, start, last)


@inline
def open_ledger(scene: Scene, pair: int) -> None:
    ledger = scene.ledgers[pair]
    put_triple(ledger.sums, ZERO)
    ledger.overlap = ledger.virial = 0.0


@inline
def _note_touch(scene: Scene, pair: int, tick: int) -> None:
    if scene.touched_at[pair] != tick - 1:
        put_triple(scene.ledgers[pair].stretch, ZERO)
        if scene.touched_at[pair] == NEVER:
            open_ledger(scene, pair)
    scene.touched_at[pair] = tick


@inline
def _press_vector(
    scene: Scene, spring: Spring, surface: Any, tick: int, contacts: Contacts, start: int, last: int
) -> None:
    pairs, length = rows_at(contacts.pairs.pair, start, last), scene.clock.tick
    a, b = rows_at(contacts.pairs.a, start, last), rows_at(contacts.pairs.b, start, last)
    pose = pose_of(scene, a, b, time_of(scene.clock, tick))
    distance, smaller = sqrt(dot(pose.apart, pose.apart)), minimum(pose.radius_a, pose.radius_b)
    inverse, per_radius = 1.0 / distance, 1.0 / smaller
    overlap, closing = pose.radius_a + pose.radius_b - distance, -dot(pose.apart, pose.velocity) * inverse
    share_a, frequency = mass_shares(pose.mass_a, pose.mass_b)[0], spring.frequency * per_radius
    stiffness, damping = frequency * frequency, damping_of(spring, per_radius, overlap, closing)
    if spring.blend:
        push, viscous = blended_push(stiffness, damping, overlap, closing, length, spring.blend * smaller)
    else:
        push, viscous = normal_push(stiffness, damping, overlap, closing, length)

    stretch, deepest = gather(scene.ledgers, pairs, "stretch")
    touch = Touch(a, b, pose, share_a, stiffness, damping, push)
    rubbed, lost, stretch = surface.grip(scene, touch, stretch, contacts, start)
    change = add_scaled(rubbed, pose.apart, push * inverse)
    store_triple(contacts.change, start, change)
    store(contacts.share_a, start, share_a)
    scatter(scene.ledgers, pairs, "stretch", stretch, maximum(overlap * per_radius, deepest))

    begins = (overlap - 0.5 * length * closing <= 0.0) & (overlap + 0.5 * length * (closing - push) > 0.0)
    (impacts, transport, dissipated), virial = gather(scene.ledgers, pairs, "sums")
    transport, dissipated = transport + pose.apart[0] * change[1], dissipated + lost + viscous * (closing - 0.5 * push)
    sums = where(begins, impacts + 1.0, impacts), transport, dissipated
    scatter(scene.ledgers, pairs, "sums", sums, virial + virial_of(scene.lattice.omega, pose.apart, change))
