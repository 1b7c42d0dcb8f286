"""This module packs the particles that the report's viewer shows, for `page/viewer.js`."""

import base64
from typing import Any

import numpy as np

from ringsim_mpi.analysis.saved_run import SavedRun
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import physical_unit
from ringsim_mpi.plotting.canvas import caption
from ringsim_mpi.plotting.view import Framing, View, views_of

_MOST_FRAMES = 200
_MOST_IN_A_FRAME = 50_000
_MOST_IN_ALL = 1_000_000
"""At 8 bytes a particle, these limits keep the viewer's share of a report near 11 MB."""
_FARTHEST = 8
"""A particle beyond this many half-widths of the view is left out, or it would cost the others their resolution."""
_LARGEST = np.iinfo(np.int16).max


def viewer_data(run: SavedRun) -> dict[str, Any] | None:
    if run.newest is None:
        return None
    states = run.states(min(_MOST_IN_ALL // int(np.clip(run.newest.count, 1, _MOST_IN_A_FRAME)), _MOST_FRAMES))
    views = views_of(states, Framing())
    size = np.max([state.size for state in states], axis=0)
    shows_box = run.newest.box.boundary != "none" and not views[0].subject
    return {
        "box": np.nan_to_num(size / 2, posinf=0).tolist() if shows_box else None,
        "unit": physical_unit("length", run.scenario),
        "frames": [_frame(state, view) for state, view in zip(states, views)],
    }


def _frame(state: SavedState, view: View) -> dict[str, Any]:
    """Pack rows of x, y, z and radius as little-endian 16-bit integers, each column in its own `scale`.

    They are along the run's own axes. The viewer turns its eye by `turn`, and fits the `reach` into the page.
    """
    particles = state.sample(_MOST_IN_A_FRAME)
    reach = np.abs(view.bounds).max(axis=0)
    rows = np.column_stack([particles.position - view.origin, particles.radius])
    rows = rows[np.all(np.abs(rows[:, :3]) <= _FARTHEST * reach.max(), axis=1)]
    scale = np.abs(rows).max(axis=0, initial=0) / _LARGEST
    packed = np.rint(rows / np.where(scale > 0, scale, 1)).astype("<i2")
    return {
        "caption": caption(state) + (f", {len(rows):,} shown" if len(rows) < state.count else ""),
        "reach": reach.tolist(),
        "turn": view.turn,
        "scale": scale.tolist(),
        "rows": base64.b64encode(packed.tobytes()).decode(),
    }
