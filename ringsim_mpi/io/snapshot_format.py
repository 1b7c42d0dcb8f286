"""What a snapshot holds. docs/files.md describes the format; a change to it raises `FORMAT_VERSION`."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

from ringsim_mpi.scenario.schema import Scenario

FORMAT_VERSION = 1
ROWS_AT_ONCE = 2**18

PARTICLE_GROUP = "PartType1"
DATASETS = {
    "position": "Coordinates",
    "velocity": "Velocities",
    "mass": "Masses",
    "radius": "Radii",
    "id": "ParticleIDs",
    "spin": "Spins",
    "test": "TestParticles",
    "collisionless": "Collisionless",
}
ACCELERATION = "Acceleration"
ORIENTATIONS = "Orientations"
BLOCK_GROUP = "Ringsim/Blocks"


@dataclass(frozen=True)
class Header:
    scenario: Scenario
    step: int
    time: float
    state: dict[str, Any] = field(default_factory=dict)
    """Whatever else a run needs to continue, as JSON can hold it."""

    @property
    def wake(self) -> list[float] | None:
        """How far a moon's wake has been damped."""
        return self.state.get("wake")

    @property
    def body_ids(self) -> list[int]:
        """Of the scenario's listed bodies. Where they were not stored, they follow the central body's, if any."""
        central, bodies = self.scenario.central, self.scenario.bodies or []
        first = central.id if central and central.mass else None
        return list(self.state.get("body_ids", [] if first is None else range(first, first + 1 + len(bodies))))


def header_checksum(step: int, time: float, count: int, *texts: bytes) -> bytes:
    digest = hashlib.sha256(f"{step} {time.hex()} {count}".encode())
    for text in texts:
        digest.update(b"\0" + text)
    return digest.hexdigest().encode()
