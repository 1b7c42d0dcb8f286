"""Run directories of the second release must open and resume for ever. Never write the fixtures again.

Each has snapshots at steps 100 and 104. `lasting` and `soft` are thin patches of rough spheres with contact history.
`mergers` is a whole ring that has lost particles. In `inflow`, that release recycled a patch's own particles.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.analysis.program import call
from tests.run.runs import resume, saved_steps, snapshot_path
from tests.support import everyone

FIXTURES = Path(__file__).parent / "data" / "runs_of_second_release"
NAMES = ["lasting", "soft", "mergers", "inflow"]
pytestmark = pytest.mark.filterwarnings("ignore:the box is too small")


def largest_miss(simulation, name, share=1.0):
    """The largest miss in velocity or spin, among this share of the particles."""
    simulation.run(4)
    got, stored = everyone(simulation), rs.read_snapshot(snapshot_path(FIXTURES / name, 104)).particles
    assert list(got.id) == list(stored.id)
    return np.quantile(np.abs(np.hstack([got.velocity - stored.velocity, got.spin - stored.spin])).max(axis=1), share)


@pytest.mark.mpi
@pytest.mark.parametrize(("name", "miss"), [("lasting", 0.1), ("soft", 0.1), ("mergers", 1e-5)])
def test_it_goes_on_as_that_release_did(name, miss):
    """Lasting contacts go on with today's sweeps, which stop at another point short of the exact impulses.

    That release's tangential springs crept, and did not turn with their pairs, so soft spheres part from it too.
    In these four steps, the velocities change by up to 4.4 in `lasting`, and by 0.3 in `mergers`.
    """
    simulation = rs.Simulation.resume(snapshot_path(FIXTURES / name, 100))
    assert not simulation.scenario.gravity.far_field
    assert largest_miss(simulation, name) < miss


@pytest.mark.parametrize(("name", "share", "gain"), [("lasting", 1.0, 10), ("soft", 0.9, 5)])
def test_that_takes_the_saved_contact_history(name, share, gain):
    whole, blank = (rs.Simulation.resume(snapshot_path(FIXTURES / name, 100)) for _ in range(2))
    for block in blank._space.store.saved_blocks().values():
        block[:] = 0.0
    assert largest_miss(blank, name, share) > max(1e-5, gain * largest_miss(whole, name, share))


def test_each_remembered_lasting_contact_names_a_sphere_that_it_touches():
    simulation = rs.Simulation.resume(snapshot_path(FIXTURES / "lasting", 100))
    own, lattice = simulation._space.store.view(), simulation._space.box.lattice(simulation.time)
    blocks = simulation._space.store.saved_blocks()
    partners = np.hstack([rows for name, rows in blocks.items() if "partner" in name]).view(np.int64).T - 1
    slots, a = np.nonzero(partners >= 0)
    b = np.argsort(own.id)[np.searchsorted(np.sort(own.id), partners[slots, a])]
    apart, touching = own.position[b] - own.position[a], own.radius[a] + own.radius[b]
    is_inside = np.abs(apart[:, 0]) < lattice.period_x / 2
    apart[:, 1] -= lattice.period_y * np.round(apart[:, 1] / lattice.period_y)
    assert is_inside.sum() > 10 and np.linalg.norm(apart, axis=1)[is_inside] == pytest.approx(touching[is_inside], 0.02)


@pytest.mark.parametrize("name", NAMES)
def test_the_directory_opens_and_resumes_with_its_rows_events_and_warnings(name, tmp_path):
    run = Path(shutil.copytree(FIXTURES / name, tmp_path / "run"))
    before = rs.analysis.read_diagnostics(run), rs.analysis.read_events(run)
    warned = json.loads((run / "summary.json").read_text())["warnings"]
    assert json.loads(call("info", run, "--json").stdout)["warnings"] == warned
    assert resume(run, 156) == 0 and saved_steps(run)[-1] == 156
    for old, new in zip(before, (rs.analysis.read_diagnostics(run), rs.analysis.read_events(run))):
        np.testing.assert_equal({column: new[column][: len(old[column])] for column in old}, old)
    assert json.loads((run / "summary.json").read_text())["warnings"][: len(warned)] == warned


def test_its_inflow_goes_on_from_a_reservoir():
    simulation = rs.Simulation.resume(snapshot_path(FIXTURES / "inflow", 100))
    before = len(simulation.particles)
    simulation.run(200)
    row = simulation.measure()
    assert row["flowed_in"] > before and len(simulation.particles) == pytest.approx(before, rel=0.15)
