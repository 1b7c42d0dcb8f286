"""What a script does to a simulation counts, or is refused."""

import contextlib
import copy

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SHEET, SMALL_RING, SPACE, bits, cloud, everyone, scenario

STAR = SPACE | NO_COLLISIONS | {"physics.omega": 1.0, "central.mass": 2.0, "bodies": [{"a": 10.0}]}
BINARY = [{"mass": 1.0, "position": [0, 0, 0]}, {"mass": 0.5, "a": 3.0}]


@pytest.fixture
def sheet():
    return rs.Simulation(scenario(SHEET, NO_COLLISIONS), particles=cloud(30, [20, 16, 1]))


@pytest.mark.mpi
def test_assigning_to_a_field_changes_the_simulation(sheet):
    before, own = everyone(sheet), sheet.particles
    own.mass, own.velocity = 2 * own.mass, [0, 0, 1]
    after = everyone(sheet)
    assert (after.mass.tolist(), after.velocity.tolist()) == ((2 * before.mass).tolist(), [[0, 0, 1]] * 30)


def test_a_row_number_picks_one_particle_that_can_be_changed(sheet):
    sheet.particles[-1].mass, number = 7.0, sheet.particles.id[-1]
    assert sheet.gather()[number].mass.tolist() == [7.0]
    assert [one.id.item() for one in sheet.gather()] == list(range(30))


def test_a_change_that_would_be_lost_is_refused_or_pointed_out(sheet):
    own = sheet.particles
    with pytest.warns(UserWarning, match="is a copy"):
        own[own.id == 3].mass = 0.0
    with pytest.raises(AttributeError, match="no vx"):
        own.vx = 0.0
    with pytest.raises(rs.InputError, match="no spin"):
        own.spin = 1.0
    with pytest.raises(rs.InputError, match="shape"):
        own.mass = [1.0, 2.0]
    kept = copy.deepcopy(own)
    sheet.step()
    with pytest.raises(rs.InputError, match=r"fetch sim\.particles again"):
        own.mass = 0.0
    with pytest.raises(ValueError, match="read-only"):
        own.mass[:] = 0.0
    assert sorted(kept.mass) == sorted(sheet.particles.mass)


@pytest.mark.parametrize("variable", [{}, {"time.integrator": "leapfrog_kdk", "time.tolerance": 1.0}])
@pytest.mark.parametrize("piece", [0.02, 0.07])
def test_short_runs_add_up_across_a_restart(tmp_path, variable, piece):
    simulation = rs.Simulation(scenario(STAR, variable, time_dt=np.pi / 10))
    for k in range(100):
        simulation.run(orbits=piece)
        if k % 25 == 0:
            simulation.save(tmp_path / "state.h5")
            simulation = rs.Simulation.resume(tmp_path / "state.h5")
    assert simulation.time == pytest.approx(100 * piece * 2 * np.pi, abs=np.pi / 10 if variable else 1e-12)


def test_a_length_that_whole_steps_miss_is_pointed_out():
    with pytest.warns(UserWarning, match=r"time\.end is 3\.333 steps, and the run takes 4"):
        rs.Simulation(scenario(STAR, time_dt=0.3, time_end=1.0))


@pytest.mark.parametrize(
    "settings",
    [STAR, SPACE | NO_COLLISIONS | {"bodies": BINARY}, SPACE | NO_COLLISIONS | {"bodies": [{"position": [9, 9, 9]}]}],
    ids=["central body", "binary", "massless"],
)
def test_starting_again_from_a_state_never_adds_its_bodies_twice(tmp_path, settings):
    first = rs.Simulation(scenario(settings), particles=cloud(5, [50, 50, 1], mass=1e-6))
    first.particles.mass *= 0.3
    first.save(tmp_path / "state.h5")
    states = first.gather(), rs.read_snapshot(tmp_path / "state.h5").particles
    for state in (*states, rs.Simulation.resume(tmp_path / "state.h5").gather()[1:]):
        for again in (first.scenario, scenario(settings)):
            with pytest.warns(UserWarning, match="none is added"):
                assert bits(rs.Simulation(again, particles=state).gather()) == bits(state)
    assert len(rs.Simulation(first.scenario, particles=states[0][:5]).gather()) == len(states[0])


def test_a_star_that_has_lost_mass_is_recognised_in_a_plain_table():
    state = rs.Simulation(scenario(STAR)).gather()
    with pytest.raises(rs.InputError, match="seems to hold some"):
        rs.Simulation(scenario(STAR), particles=rs.Particles(position=state.position, mass=0.3 * state.mass))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("a-ring", {"box.size": [0.304, 0.304]}),
        ("granular-gas", {"particles.packing_fraction": 0.0, "collisions.model": "hard"}),
        ("plummer", {"particles.count": 0}),
        ("disc", {"particles.count": 0}),
        ("propeller", {"box.size": [101.0, 101.0], "particles.optical_depth": 3e-4}),
    ],
)
def test_a_generator_that_makes_no_particles_is_refused(name, change):
    with pytest.raises(rs.InputError, match="makes no particles"):
        rs.Simulation(rs.Scenario.load(name, change))


@pytest.mark.mpi
def test_positions_in_km_with_radii_in_m_are_refused_before_their_pairs_are_listed():
    with pytest.raises(rs.InputError, match=r"nearly everything overlaps.*same units"):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING), particles=cloud(7000, [0.04, 0.04, 0.005], radius=1.0))


def test_a_few_particles_that_all_overlap_get_a_warning():
    with pytest.warns(UserWarning, match="nearly everything overlaps"):
        rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING), particles=cloud(9, [0.04, 0.04, 0.005], radius=1.0))


@pytest.mark.parametrize(
    ("change", "law", "is_refused"),
    [
        ({"physics.G": 6.6743e-8}, None, True),
        ({"physics.G": 1.0, "collisions.model": "soft", "collisions.impact_speed": 1.0}, None, True),
        ({"physics.G": 1.0, "collisions.model": "event"}, None, True),
        ({"physics.G": 6.67e-11}, None, False),
        ({"physics.G": 1.0, "collisions.restitution": 0.5}, None, False),
        ({"physics.G": 1.0, "collisions.model": "merge"}, None, False),
        ({"physics.G": 1.0}, lambda speed: 0.5, False),
    ],
)
def test_the_bridges_law_in_units_other_than_si_is_refused(change, law, is_refused):
    pair = rs.Particles(position=[[0, 0, 0], [3, 0, 0]], mass=1.0, radius=1.0)
    with pytest.raises(rs.InputError, match="m/s") if is_refused else contextlib.nullcontext():
        rs.Simulation(scenario(SPACE, {"collisions.restitution": "bridges"}, change), particles=pair, restitution=law)


@pytest.mark.parametrize(
    ("change", "chosen"),
    [({}, 0.5), ({"physics.G": 6.67e-11}, "bridges"), ({"collisions.elastic_speed": 1.0}, "bridges")],
)
def test_the_default_restitution_suits_the_units(change, chosen):
    simulation = rs.Simulation(scenario(SPACE, change), particles=rs.Particles(position=[[0, 0, 0]], radius=1.0))
    assert simulation.scenario.collisions.restitution == chosen
