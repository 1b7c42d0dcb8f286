"""The editor adds and removes particles between steps, for a script or a disruption."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ringsim_mpi.collisions.separation import make_room
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.kernels import Ints
from ringsim_mpi.particles import Particles, first_fault, has_own_ids
from ringsim_mpi.particles.roles import FEWEST_IN_A_RING, unnamed_moonlets
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.arguments import shown
from ringsim_mpi.step.system import ParticleSystem

_HIGHEST_ID = 2**63 - 1


class Editor:
    """Until the next step, the editor remembers what it removed, so that a particle put back finds its contacts again.

    A newcomer's overlaps are treated as those of an initial state are.
    """

    def __init__(self, system: ParticleSystem, scenario: Scenario) -> None:
        model, settings = scenario.contacts, scenario.collisions
        self._space = system.space
        self._central_id = system.space.roles.central_id
        self._largest = scenario.largest_in_ring
        self._remedy = (settings.initial_overlaps or model.on_overlaps) if scenario.collides else None
        self._allowed = model.overlap_allowed(settings, False)
        self._removed = ParticleStore()
        """Every rank holds all of the removed particles."""
        self._has_newcomers = False
        self.highest_id = int(system.space.comm.max(system.store.view().id.max(initial=-1, keepdims=True))[0])
        """No particle has ever had a higher id than this."""

    @property
    def has_changed_anything(self) -> bool:
        return self._has_newcomers or self._removed.count > 0

    def state(self) -> dict[str, Any]:
        return {"highest_id": self.highest_id}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.highest_id = state.get("highest_id", self.highest_id)

    def forget(self) -> None:
        self._removed.count = 0
        self._has_newcomers = False

    def remove(self, ids: ArrayLike) -> Particles:
        comm = self._space.comm
        with comm.together():
            own = _as_ids(ids if comm.is_root else [])
        wanted = comm.broadcast(own)
        if self._central_id is not None and self._central_id in wanted:
            raise InputError(f"particle {self._central_id} is the central body, which cannot be removed")
        if len(missing := np.setdiff1d(wanted, self._present(wanted))):
            raise InputError(f"there is no particle with the id {missing[0]}, so none was removed")
        taken = self._take_out(wanted)
        self._space.build_again()
        self._removed.extend(taken)
        return taken.view()[np.argsort(taken.view().id)]

    def add(self, particles: Particles | None, time: float, in_ring: bool) -> Ints:
        space, new = self._space, self._checked(particles)
        arrivals = self._as_rows(new)
        rows, earlier = _same_rows(arrivals.view(), self._removed.view())
        for name, values in self._removed.saved_blocks().items():
            arrivals.blocks[name][:, rows] = values[earlier].T
        newcomers = np.delete(new.id, rows)
        self._admit(arrivals)
        if len(newcomers):
            space.discard_trees()
        space.build_again()
        space.trees(time)
        if len(newcomers) and self._remedy:
            self._mend_overlaps(newcomers, new.id, time)
        self._removed.drop(earlier)
        self.highest_id = int(new.id.max(initial=self.highest_id))
        self._has_newcomers |= len(newcomers) > 0
        self._give_roles(new, in_ring)
        return new.id

    def _give_roles(self, new: Particles, in_ring: bool) -> None:
        """Give new particles their roles. One that is put back keeps its own, and moonlets are told as at set-up."""
        roles, marked = self._space.roles, [] if in_ring else new.id.tolist()
        large = new.id[new.radius >= self._largest].tolist()
        own, comm = self._space.store.view(), self._space.comm
        ring = own[roles.in_ring(own.id)] if roles.has_ring or self._space.box.boundary == "shear" else own[:0]
        if comm.total(len(ring)) >= FEWEST_IN_A_RING:
            large += set(unnamed_moonlets(ring, comm)) & set(new.id.tolist())
        moonlets = sorted({*(roles.moonlet_ids or ()), *large}) if large else roles.moonlet_ids
        self._space.roles = roles._replace(moonlet_ids=moonlets, excluded_ids=sorted({*roles.excluded_ids, *marked}))

    def replace(self, ids: Ints, pieces: Particles, time: float) -> None:
        """Replace particles by pieces at a step's end. These get new ids, and what is in their way is eased aside."""
        pieces.id[:] = self.reserve_ids(len(pieces)) + np.arange(len(pieces))
        self._take_out(ids)
        self._admit(self._as_rows(pieces))
        self._space.discard_trees()
        make_room(self._space, time, pieces.id, self._allowed)

    def reserve_ids(self, count: int) -> int:
        """Return the first of a run of ids for new particles. All ranks must ask for as many."""
        first = self._next_id(count)
        self.highest_id += count
        return first

    def _next_id(self, count: int) -> int:
        if self.highest_id + count > _HIGHEST_ID:
            raise InputError(
                f"new particles are numbered on from the highest id so far, {self.highest_id}, and ids end at "
                "2^63 - 1: use lower ids, or give the particles that you add their own"
            )
        return self.highest_id + 1

    def _as_rows(self, particles: Particles) -> ParticleStore:
        rows = self._space.store.with_rows(np.zeros((0, self._space.store.everything.width)))
        rows.append(particles)
        return rows

    def _admit(self, arrivals: ParticleStore) -> None:
        """Add the arrivals' blocks on every rank, and their rows on rank 0, which hands them on to their owners."""
        arrivals.count *= self._space.comm.is_root
        self._space.store.extend(arrivals)

    def _checked(self, particles: Particles | None) -> Particles:
        """Return rank 0's particles on every rank, checked and with ids."""
        space, own = self._space, self._space.store.view()
        with space.comm.together():
            given: Any = _copy_of(particles) if space.comm.is_root else None
        arrays, has_ids, is_from_a_run = space.comm.broadcast(given)
        new = Particles(**arrays)
        if fault := first_fault(new):
            raise InputError(f"of the particles to add, row {fault[0]}: {fault[1]}")
        if not has_ids or (is_from_a_run and len(self._present(new.id))):
            new.id = np.arange(len(new)) + self._next_id(len(new))
        ids = np.sort(np.concatenate([new.id, self._present(new.id)]))
        if len(repeated := ids[1:][ids[1:] == ids[:-1]]):
            raise InputError(f"the id {repeated[0]} would belong to two particles: give others, or none")
        if new.spin is not None and own.spin is None:
            raise InputError("this simulation has no spins: start it from Particles(..., spin=0), or add none")
        if space.boundary.outside(new.position).any():
            raise InputError("a particle to add lies outside the open box")
        if any(0 < period < 2 * new.radius.max(initial=0.0) for period in space.box.periods):
            raise InputError("a particle to add is wider than the box")
        if space.box.squeezes(new.radius.max(initial=0.0)):
            raise InputError("a particle to add is over half as wide as the box at its narrowest")
        return new

    def _mend_overlaps(self, newcomers: Ints, added: Ints, time: float) -> None:
        refuses = self._remedy == "refuse"
        deepest = make_room(self._space, time, newcomers, self._allowed, only_look=refuses)
        overlap = f"added particles overlap others by up to {deepest:.3g} of a radius"
        if deepest > self._allowed and refuses:
            self._take_out(added)
            self._space.build_again()
            raise InputError(
                f'{overlap}, so none was added: move them, or set collisions.initial_overlaps = "separate"'
            )
        if deepest > self._allowed and self._space.comm.is_root:
            warn("eased-apart", f"{overlap}, and were eased apart")

    def _present(self, ids: Ints) -> Ints:
        return np.concatenate(self._space.comm.allgather(np.intersect1d(ids, self._space.store.view().id)))

    def _take_out(self, ids: Ints) -> ParticleStore:
        space, store = self._space, self._space.store
        rows = np.flatnonzero(np.isin(store.view().id, ids))
        taken = store.with_rows(np.concatenate(space.comm.allgather(store.pack(rows))))
        store.drop(rows)
        return taken


def _as_ids(given: Any) -> Ints:
    """Return ids as int64. numpy would compare unsigned ones with a simulation's as floats, and so round them."""
    try:
        values = [given] if isinstance(given, Particles) else np.asarray(given, object).ravel().tolist()
    except ValueError:
        values = [given]
    for value in values:
        if isinstance(value, bool) or not isinstance(value, int | np.integer):
            kind = type(value).__name__
            raise InputError(f"remove takes whole numbers as ids, such as particles.id[mask], not {kind} values")
        if not 0 <= int(value) <= _HIGHEST_ID:
            raise InputError(f"there is no particle with the id {shown(int(value))}, so none was removed")
    return np.array(values, np.int64)


def _copy_of(particles: object) -> tuple[dict[str, Any], bool, bool]:
    """Return copies of the arrays, whose fields a script may have assigned to, whether the ids are their own, and
    whether they come from a run.
    """
    if not isinstance(particles, Particles):
        raise InputError(f"add needs Particles, on rank 0 at least, not {type(particles).__name__}")
    arrays = Particles(**particles.arrays()).arrays()
    return {name: array.copy() for name, array in arrays.items()}, has_own_ids(particles), particles._label is not None


def _same_rows(new: Particles, old: Particles) -> tuple[Ints, Ints]:
    """Return the rows in `new` and in `old` of the particles that are in both, unchanged."""
    _, rows, earlier = np.intersect1d(new.id, old.id, return_indices=True)
    is_same = np.ones(len(rows), bool)
    for name, before in old[earlier].arrays().items():
        differs = getattr(new, name)[rows] != before
        is_same &= ~differs.any(axis=tuple(range(1, differs.ndim)))
    return rows[is_same], earlier[is_same]
