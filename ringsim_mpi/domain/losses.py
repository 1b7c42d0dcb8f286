"""Losses record each merger, absorption, escape and disruption, with the energy and angular momentum that went."""

from typing import Any

import numpy as np

from ringsim_mpi.kernels import Ints, Records
from ringsim_mpi.particles.store import INERTIA, ParticleStore

KINDS = ("merger", "absorption", "escape", "disruption")
MERGER, ABSORPTION, ESCAPE, DISRUPTION = range(4)
NOTHING = -1
"""A particle that escapes or breaks up has this id in `into`."""

LOSS = np.dtype(
    [
        ("time", "f8"),
        ("step", "i8"),
        ("kind", "i8"),
        ("id", "i8"),
        ("into", "i8"),
        ("mass", "f8"),
        ("into_mass", "f8"),  # before it
        ("speed", "f8"),  # relative to what it went into
        ("is_test", "i8"),
        ("position", "f8", 3),
        ("into_position", "f8", 3),
        ("kinetic_energy", "f8"),  # that went, and that no contact has tallied
        ("angular_momentum", "f8"),  # that went, about z
        ("touching", "f8"),  # the summed radii, if the speed has yet to be taken back to that distance
        ("pulling_mass", "f8"),  # of both
        ("apart", "f8", 3),
        ("passing", "f8", 3),
    ],
    align=True,
)
LOGGED = LOSS.names[:8]  # type: ignore[index]


class Losses:
    """A rank notes its own losses as they happen. At the step's end they are booked, alike on all ranks."""

    def __init__(self) -> None:
        self.noted: list[Records] = []
        self.booked: list[Records] = []
        """Booked losses wait here until the next `take_log`."""
        self.count = 0
        self.energy = self.angular_momentum = 0.0
        self.escaped = 0
        """The number of particles that have left an open box, from all ranks."""

    def note(self, kind: int, store: ParticleStore, rows: Ints, time: float) -> None:
        """Note the loss of rows that go into no other particle."""
        if not len(rows):
            return
        gone, entries = store.view()[rows], np.zeros(len(rows), LOSS)
        inertia, spin = INERTIA * gone.radius**2, np.zeros_like(gone.velocity) if gone.spin is None else gone.spin
        speed2 = np.square(gone.velocity).sum(axis=1)
        entries["time"], entries["kind"], entries["id"], entries["into"] = time, kind, gone.id, NOTHING
        entries["mass"] = gone.mass
        entries["speed"] = np.sqrt(speed2)
        entries["position"] = gone.position
        entries["is_test"] = False if gone.test is None else gone.test
        entries["kinetic_energy"] = 0.5 * gone.mass * (speed2 + inertia * np.square(spin).sum(axis=1))
        entries["angular_momentum"] = gone.mass * (np.cross(gone.position, gone.velocity)[:, 2] + inertia * spin[:, 2])
        self.noted.append(entries)

    def take_log(self) -> dict[str, Any]:
        """Return the columns of the losses booked since the last call."""
        entries, self.booked = np.concatenate([np.zeros(0, LOSS), *self.booked]), []
        columns = {"event": np.arange(self.count - len(entries), self.count) + 1}
        return columns | {name: entries[name].copy() for name in LOGGED} | {"kind": np.array(KINDS)[entries["kind"]]}
