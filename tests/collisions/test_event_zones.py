"""Event-driven spheres give the same bits however they are shared out, and however a drift is cut into windows."""

import itertools
import math

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation.events import gas
from ringsim_mpi.collisions.event import planner
from ringsim_mpi.parallel import team
from tests.support import PERIODIC, SHEET, SMALL_RING, SPACE, alone, bits, cloud, everyone, ringsim, scenario, sets

EVENT = {"collisions.model": "event", "collisions.restitution": 0.8, "collisions.initial_overlaps": "separate"}
ROUGH = {"collisions.tangential_restitution": 0.5}


def rough_gas():
    return gas(3000, 0.3, 0.8, dt=0.3).replace(ROUGH | {"collisions.orientation": True}), None


def ring_with_gravity():
    return rs.Scenario.load("a-ring", SMALL_RING | {"collisions.model": "event", "time.steps_per_orbit": 50}), None


def sheared_by_half_a_box_a_drift():
    particles = cloud(500, [20, 16, 3], radius=0.45, speed=1.0, shear=-1.5)
    return scenario(SHEET, EVENT, ROUGH, physics_G=0.0, time_dt=0.6), particles


def open_box_that_spheres_leave_and_are_knocked_back_into():
    box = {"physics.G": 0.0, "box.boundary": "open", "box.size": [12.0] * 3, "time.dt": 1.5}
    return scenario(box, EVENT), cloud(900, [11.5] * 3, radius=0.5, speed=1.0)


def boulder_in_a_gas():
    particles = cloud(1500, [10, 10, 10], radius=0.3, speed=1.0)
    particles.radius[0], particles.mass[0] = 2.2, 30.0
    return scenario(PERIODIC, EVENT, time_dt=0.3), particles


def row_in_which_every_gap_closes_at_once():
    """Whether a pair collides first depends on every lower id, which is farther than any halo."""
    places = np.outer(np.arange(-50.0, 50.0), [1, 0, 0])
    row = rs.Particles(position=1.25 * places, velocity=-places, radius=0.5, mass=1.0)
    return scenario(SPACE, EVENT, physics_G=0.0, time_dt=0.07, collisions_restitution=1.0), row


def lattice_with_ties_everywhere():
    random, sites = np.random.default_rng(1), np.array(list(itertools.product(range(8), repeat=3)))
    velocity = np.eye(3)[random.integers(3, size=512)] * random.choice([-1, 1], (512, 1))
    spheres = rs.Particles(
        position=1.25 * sites - 4.5, velocity=velocity, radius=0.5, mass=1.0, id=random.permutation(512)
    )
    return scenario(PERIODIC, EVENT, time_dt=0.5, collisions_restitution=1.0), spheres


def pile_that_collapses():
    particles = cloud(100, [6, 6, 6], radius=0.5)
    return scenario(SPACE, EVENT, time_dt=0.2, collisions_restitution=0.2), particles


CASES = [
    rough_gas,
    ring_with_gravity,
    sheared_by_half_a_box_a_drift,
    open_box_that_spheres_leave_and_are_knocked_back_into,
    boulder_in_a_gas,
    row_in_which_every_gap_closes_at_once,
    lattice_with_ties_everywhere,
    pile_that_collapses,
]


def outcome(simulation, particles):
    simulation.run(4)
    row = simulation.measure()
    assert row["max_overlap"] < 1e-9 and simulation.performance()["collisions"] > 100
    return bits(particles(simulation)), str(row)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("case", CASES)
def test_ranks_threads_and_other_windows_give_the_same_bits(case, monkeypatch):
    settings, particles = case()
    expected = outcome(alone(settings, particles=particles, threads=1), rs.Simulation.gather)
    monkeypatch.setitem(team.Team.all_defaults, "items_worth_a_thread", 30)
    monkeypatch.setattr(planner, "_REACH_IN_SPACINGS", 0.55)
    monkeypatch.setattr(planner, "_LEAST_SKIN_IN_RADII", 0.2)
    assert outcome(rs.Simulation(settings, particles=particles, threads=2), everyone) == expected


@pytest.mark.mpi
def test_a_halo_that_is_too_thin_costs_only_time(monkeypatch):
    settings, cut_short = gas(3000, 0.4, dt=0.2), []
    expected = outcome(alone(settings, threads=1), rs.Simulation.gather)
    monkeypatch.setitem(team.Team.all_defaults, "items_worth_a_thread", 30)
    monkeypatch.setattr(
        planner.WindowPlanner, "learn", lambda _, window, reached, agreed: cut_short.append(agreed < reached)
    )
    assert outcome(rs.Simulation(settings, threads=2), everyone) == expected
    assert np.mean(cut_short) > 0.5


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("granular-gas", {"box.size": [24.0] * 3, "particles.packing_fraction": 0.1 * math.pi, "time.dt": 0.1}),
        ("a-ring", {"collisions.model": "event", "box.size": [170.0, 170.0], "time.steps_per_orbit": 300}),
    ],
)
def test_the_program_writes_the_same_files_on_1_2_3_and_7_ranks_and_2_threads(tmp_path, name, settings):
    written = set()
    for ranks, threads in (1, 1), (1, 2), (2, 1), (3, 1), (7, 1):
        output = tmp_path / f"{ranks}-{threads}"
        changes = sets(settings | {"output.plots": False, "output.diagnostics_every": 2})
        ringsim("run", name, "--steps", 6, "--threads", threads, "--output", output, *changes, ranks=ranks)
        written.add(((output / "snapshot_00000006.h5").read_bytes(), (output / "diagnostics.csv").read_text()))
    assert len(written) == 1 and len(rs.read_snapshot(output / "snapshot_00000006.h5").particles) > 4096
