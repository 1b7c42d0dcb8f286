"""Particles that were read or given are made to have the moonlet that the scenario asks for."""

import math
from typing import Any

import numpy as np

from ringsim_mpi.domain.boundary import Boundary
from ringsim_mpi.domain.box import Box, Images
from ringsim_mpi.errors import InputError, warn
from ringsim_mpi.generators.moonlet import MOONLET_ID, mass_of_moonlet, on_its_orbit, orbit_of, rows_in_its_column
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.kernels import Floats, Ints
from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.team import Team
from ringsim_mpi.particles import Particles, concatenate
from ringsim_mpi.particles.store import ParticleStore
from ringsim_mpi.settings.bodies import Moonlet

_AS_PRINTED = 1e-3
"""A table may round a moonlet's radius and mass by this share."""


class MoonletFitter:
    """The fitter takes particles on any ranks, which must have been wrapped into the box."""

    def __init__(self, store: ParticleStore, box: Box, comm: Comm, team: Team) -> None:
        self._store = store
        self._box = box
        self._comm = comm
        self._team = team

    def fit(self, wanted: Moonlet | None, origin: Origin | None) -> int:
        """Add, change or remove the moonlet. Return the id that the former particle 0 has now."""
        own, had = self._store.view(), origin.header.scenario.moonlet if origin else None
        first = concatenate(self._comm.allgather(own[own.id == MOONLET_ID]))
        if wanted is None:
            if had and len(first):
                self._store.drop(np.flatnonzero(own.id == MOONLET_ID))
                self._warn("the scenario has no [moonlet], so the state's was taken out")
        elif had and len(first):
            self._change(had, wanted)
        elif len(first) and first.radius[0] >= (1 - _AS_PRINTED) * wanted.radius:
            self._adopt(first, wanted)
        else:
            return self._add(wanted)
        return MOONLET_ID

    def _add(self, wanted: Moonlet) -> int:
        """Add the moonlet, clearing the column that it fills as the generator does. Return particle 0's new id."""
        self._require_largest(wanted, self._store.view().radius)
        own = self._store.view()
        free_id = int(self._comm.max(own.id.max(initial=MOONLET_ID, keepdims=True))[0]) + 1
        own.id[own.id == MOONLET_ID] = free_id
        self._store.drop(rows_in_its_column(wanted, self._box, own))
        position, velocity = np.array(on_its_orbit(orbit_of(wanted), self._box, 0.0))[:, None]
        traits: dict[str, Any] = {"mass": mass_of_moonlet(wanted), "radius": wanted.radius, "id": [MOONLET_ID]}
        moonlet = Particles(position=position, velocity=velocity, **traits)
        self._store.append(moonlet[: int(self._comm.is_root)])
        return free_id

    def _change(self, had: Moonlet, wanted: Moonlet) -> None:
        """Apply the moonlet's changed settings. One that has grown by mergers otherwise stays as it is."""
        own = self._store.view()
        is_it = own.id == MOONLET_ID
        is_resized = wanted.radius != had.radius
        is_pinned = wanted.fixed and not had.fixed
        if is_resized or mass_of_moonlet(wanted) != mass_of_moonlet(had):
            self._require_largest(wanted, own.radius[~is_it])
            own.mass[is_it] = mass_of_moonlet(wanted)
        if is_resized:
            own.radius[is_it] = wanted.radius
        resting = np.zeros(0, np.int64) if is_resized else self._overlapping()
        if is_pinned:
            self._centre_on_moonlet()
        if wanted.fixed or _amplitudes(wanted) != _amplitudes(had):
            own.position[is_it], own.velocity[is_it] = on_its_orbit(orbit_of(wanted), self._box, 0.0)
        self._store.drop(np.setdiff1d(self._overlapping(), resting))

    def _adopt(self, first: Particles, wanted: Moonlet) -> None:
        """Take a table's particle 0, which is large enough, as the moonlet, and warn if it differs from `wanted`."""
        radius, mass = first.radius[0], first.mass[0]
        if not np.allclose([radius, mass], [wanted.radius, mass_of_moonlet(wanted)], rtol=_AS_PRINTED, atol=0):
            self._warn(
                f"particle 0 is the moonlet, and keeps its radius of {radius:g} and mass of {mass:g}, "
                "which are not those of [moonlet]"
            )

    def _centre_on_moonlet(self) -> None:
        """Put the moonlet at the origin. A patch that repeats moves along, so that the moonlet keeps its propeller."""
        own = self._store.view()
        is_it = own.id == MOONLET_ID
        if any(self._box.periods):
            x, y, _ = np.concatenate(self._comm.allgather(own.position[is_it]))[0]
            own.position -= x, y, 0.0
            own.velocity -= self._box.flow(0.0).velocity_at((x, y, 0.0))
        own.position[is_it] = own.velocity[is_it] = 0.0
        Boundary(self._box, self._store, self._team).wrap(0.0)

    def _overlapping(self) -> Ints:
        own = self._store.view()
        moonlet, is_inside = concatenate(self._comm.allgather(own[own.id == MOONLET_ID])), np.zeros(len(own), bool)
        for shift in Images(self._box, (1, 1, 0)).shifts(0.0):
            distance2 = np.square(own.position - (moonlet.position + shift)).sum(axis=1)
            is_inside |= distance2 < np.square(own.radius + moonlet.radius)
        return np.flatnonzero(is_inside & (own.id != MOONLET_ID))

    def _require_largest(self, wanted: Moonlet, radii: Floats) -> None:
        largest = float(self._comm.max(radii.max(initial=-math.inf, keepdims=True))[0])
        if largest >= wanted.radius:
            raise InputError(
                f"moonlet.radius must exceed the particles', but one has {largest:g}. If that is the moonlet, "
                "give it the id 0"
            )

    def _warn(self, message: str) -> None:
        if self._comm.is_root:
            warn("moonlet", message)


def _amplitudes(settings: Moonlet) -> tuple[float, float]:
    return settings.radial_amplitude, settings.vertical_amplitude
