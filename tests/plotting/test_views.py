"""Zooming, following a clump, and the view of a pile."""

import numpy as np
import pytest
from PIL import Image, ImageSequence

import ringsim_mpi as rs
from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.plotting.state import state_figure
from ringsim_mpi.plotting.view import Framing, views_of
from tests.analysis.planted import run_directory
from tests.analysis.program import call, refusal
from tests.plotting.test_figures import lit_points
from tests.support import SHEET, SPACE, scenario


def two_clumps(shift):
    """Three spheres in a row, which have moved by the shift, and a pair that stays."""
    position = [[shift - 2, 5, 0], [shift, 5, 0], [shift + 2, 5, 0], [-300, 0, 0], [-300, 2, 0]]
    return rs.Particles(position=position, radius=1.0, mass=1.0)


def drawn(settings, particles, **framing):
    state = SavedState(rs.Snapshot(settings, 0, 0.0, particles, None))
    figure = state_figure(state, views_of([state], Framing(**framing))[0])
    points, pixel_area = lit_points(figure.axes[0])
    return points.mean(axis=0), len(points) * pixel_area / np.pi, np.ptp(figure.axes[0].get_xlim())


@pytest.mark.parametrize(("follow", "spheres"), [("largest", 3), ("4", 2)])
def test_a_clump_that_is_followed_fills_the_middle_of_the_view(follow, spheres):
    middle, seen, width = drawn(scenario(SPACE), two_clumps(900), follow=follow)
    assert middle == pytest.approx([0, 0], abs=0.05) and seen == pytest.approx(spheres, rel=0.03) and width < 25
    assert drawn(scenario(SPACE), two_clumps(900), follow=follow, zoom=2)[2] == pytest.approx(width / 2)


def test_a_clump_across_the_edge_of_a_box_is_drawn_whole():
    pair = rs.Particles(position=[[0, 7.5, 0], [0, -7.5, 0]], radius=0.5, mass=100.0)
    middle, seen, _ = drawn(scenario(SHEET), pair, follow="largest")
    assert middle == pytest.approx([0, 0], abs=0.05) and seen == pytest.approx(2 * 0.25, rel=0.03)


def test_a_film_keeps_the_clump_still_and_bad_wishes_are_refused(tmp_path):
    run = run_directory(tmp_path / "run", scenario(SPACE), {step: two_clumps(400 * step) for step in range(3)})
    call("movie", run, "--follow", "largest", "--output", run / "film.gif")
    with Image.open(run / "film.gif") as film:
        frames = [np.asarray(frame.convert("RGB"), int) for frame in ImageSequence.Iterator(film)]
    places = [np.nonzero(frame[..., 2] - frame[..., 0] > 40)[1].mean() for frame in frames]
    assert len(places) == 3 and np.ptp(places) < 1
    assert "no particle has that id" in refusal("plot", run, "--follow", 9)
    assert "--follow is" in refusal("movie", run, "--follow", "biggest")
    assert "zoom is 0, but must be" in refusal("plot", run, "--zoom", 0)


def test_a_comet_is_drawn_without_its_planet_and_its_chain_along_the_page():
    simulation = rs.Simulation(rs.Scenario.load("comet-breakup", {"particles.radius": 150.0}))
    comet = simulation.gather()
    assert 1500 < drawn(simulation.scenario, comet)[2] < 2500
    comet.position[1:] += np.outer(np.linspace(-1e4, 1e4, len(comet) - 1), [0.6, 0.8, 0])
    (view,) = views_of([SavedState(rs.Snapshot(simulation.scenario, 0, 0.0, comet, None))], Framing())
    places = view.places(comet.position[1:])
    assert np.all((view.bounds[0] < places) & (places < view.bounds[1])) and np.ptp(places[:, 1]) < 1600
