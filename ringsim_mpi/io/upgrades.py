"""Earlier releases saved contact history in two forms of their own. This module turns both into today's.

Lasting contacts named a partner by the last 23 bits of its id. A larger id cannot be recovered, so such a contact
starts the next step with no first guess, as a new one does.
"""

import numpy as np

from ringsim_mpi.kernels import Floats
from ringsim_mpi.neighbours.history import KISSING_NUMBER, block_name

_RENAMED = {
    "contact_pushes": block_name("normal_force", 0, 0),
    **{f"contact_grips_{axis}": block_name("tangential_force", k, 0) for k, axis in enumerate("xyz")},
    **{f"partners_{block}": block_name("partner", 0, block) for block in range(KISSING_NUMBER // 3)},
}


def upgraded_blocks(saved: dict[str, Floats]) -> dict[str, Floats]:
    """Return a snapshot's blocks, each of shape (n, 3), under today's names and in today's layout."""
    blocks = {_RENAMED.get(name, name): block for name, block in saved.items()}
    if "contact_partners" in blocks:
        partners = blocks.pop("contact_partners").view(np.float32).astype(np.int64).view(np.float64)
        blocks |= {block_name("partner", 0, k): part for k, part in enumerate(np.hsplit(partners, 2))}
    if "stretch_0" in blocks:
        stretches = np.stack([blocks.pop(f"stretch_{slot}") for slot in range(KISSING_NUMBER)], axis=2)
        for axis in range(3):
            parts = np.hsplit(stretches[:, axis], KISSING_NUMBER // 3)
            blocks |= {block_name("stretch", axis, k): part for k, part in enumerate(parts)}
    return blocks
