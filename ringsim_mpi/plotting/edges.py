"""The edges of a gap are drawn from above in a low Sun, whose shadows show their height, and from the side."""

import numpy as np
from matplotlib.figure import Figure

from ringsim_mpi.analysis.light import Layer, light_of
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.analysis.units import labelled
from ringsim_mpi.domain.flow import guiding_centres
from ringsim_mpi.particles import concatenate
from ringsim_mpi.plotting.canvas import COLOURS, GREY, caption, set_title, stacked_figure
from ringsim_mpi.plotting.light import photographed

_WIDTH = 11.0
_HEIGHTS = [4.0, 1.5]
_SUN_ELEVATION = 3.0
_DEPTH_OF_AN_EDGE = 0.1
"""The side view shows this share of the ring on either side of the gap, where it has passed the centre."""


def edges_figure(state: SavedState) -> Figure:
    figure, (above, beside) = stacked_figure(_WIDTH, _HEIGHTS, gap=0.25)
    width, length, _ = state.size
    inner, outer = state.scenario.box.gap or (0.0, 0.0)
    # The Sun shines across the gap, so that the shadows of an edge fall on the ring behind it.
    light = light_of((_SUN_ELEVATION, 180.0 if outer < width / 2 else 0.0), (90.0, 0.0), albedo=0.5, orders=3)
    sides = np.array([[0.0, length, 0.0], [width, 0.0, 0.0]])
    # In a box that repeats, the moon's long shadow would come back in at the other side.
    image = photographed(Layer(state, repeats=False), light, sides, above)
    extent = -length / 2, length / 2, -width / 2, width / 2
    above.imshow(image, origin="lower", extent=extent, aspect="auto", cmap="gray", vmin=0, vmax=1)
    above.set_ylabel(labelled("x, outward", "length", state.scenario))
    above.tick_params(labelbottom=False)
    stretch = _HEIGHTS[0] / width / (_WIDTH / length)
    note = f"The Sun stands {_SUN_ELEVATION:g}° high, and x is drawn {stretch:.2g} times its size"
    set_title(above, f"{caption(state)}\n{note}")

    ring = concatenate(list(state.ring_pieces()))
    x = guiding_centres(ring.position.T, ring.velocity.T, state.box.omega)[0]
    for name, side, colour in zip(("outer edge", "inner edge"), (1, -1), COLOURS):
        depth = side * (x - (inner + outer) / 2)
        if np.any(depth > 0):
            is_edge = (depth > 0) & (depth <= np.quantile(depth[depth > 0], _DEPTH_OF_AN_EDGE))
            edge = ring.position[is_edge & (x * ring.position[:, 1] < 0)]
            beside.plot(*edge[:, 1:].T, ".", markersize=1.5, color=colour, label=name)
    beside.axhline(0.0, color=GREY, linewidth=0.6)
    beside.set(xlim=extent[:2], xlabel=labelled("y, along the orbit", "length", state.scenario))
    beside.set_ylabel(labelled("z", "length", state.scenario))
    if len(beside.lines) > 1:
        beside.legend(frameon=False, markerscale=6, ncols=2, loc="upper center", borderpad=0)
    return figure
