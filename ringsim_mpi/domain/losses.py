"""Particles that have merged, been absorbed, escaped or broken up, and the energy and angular momentum that went."""

from typing import Any

import numpy as np

from ringsim_mpi.kernels import Ints, Records
from ringsim_mpi.particles import INERTIA
from ringsim_mpi.particles.store import ParticleStore

KINDS = ("merger", "absorption", "escape", "disruption")
MERGER, ABSORPTION, ESCAPE, DISRUPTION = range(4)
NOTHING = -1
"""What one goes into that escapes or breaks up."""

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
    """A rank notes its own as they happen. At the step's end they are booked, alike on all ranks."""

    def __init__(self) -> None:
        self.noted: list[Records] = []
        self.booked: list[Records] = []
        """Since they were last asked for."""
        self.count, self.energy, self.angular_momentum = 0, 0.0, 0.0

    def note(self, kind: int, store: ParticleStore, rows: Ints, time: float) -> None:
        """Of rows that go into nothing."""
        if not len(rows):
            return
        gone, entries = store.view()[rows], np.zeros(len(rows), LOSS)
        inertia, spin = INERTIA * gone.radius**2, np.zeros_like(gone.velocity) if gone.spin is None else gone.spin
        speed2 = np.square(gone.velocity).sum(axis=1)
        entries["time"], entries["kind"], entries["id"], entries["into"] = time, kind, gone.id, NOTHING
        entries["mass"], entries["speed"], entries["position"] = gone.mass, np.sqrt(speed2), gone.position
        entries["is_test"] = False if gone.test is None else gone.test
        entries["kinetic_energy"] = 0.5 * gone.mass * (speed2 + inertia * np.square(spin).sum(axis=1))
        entries["angular_momentum"] = gone.mass * (np.cross(gone.position, gone.velocity)[:, 2] + inertia * spin[:, 2])
        self.noted.append(entries)

    def take_log(self) -> dict[str, Any]:
        """The columns of those booked since the last call."""
        entries, self.booked = np.concatenate([np.zeros(0, LOSS), *self.booked]), []
        columns = {"event": np.arange(self.count - len(entries), self.count) + 1}
        return columns | {name: entries[name].copy() for name in LOGGED} | {"kind": np.array(KINDS)[entries["kind"]]}

    def state(self) -> list[float]:
        return [self.count, self.energy, self.angular_momentum]

    def restore(self, state: list[Any]) -> None:
        self.count, self.energy, self.angular_momentum = state
