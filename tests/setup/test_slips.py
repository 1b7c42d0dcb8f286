"""Settings that would run, but not as they were meant, are refused or warned of."""

import math
import warnings

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.parallel.world import connect
from ringsim_mpi.simulation import driver_of
from tests.support import NO_COLLISIONS, SHEET, SPACE, accelerations, cloud, scenario

FEW = {"particles.count": 150}


def codes_of(settings, **keywords):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        rs.Simulation(settings, **keywords)
    return [warning.message.code for warning in said if warning.message.code != "small-box"]


@pytest.mark.parametrize(
    ("name", "settings", "codes"),
    [
        ("chariklo", {}, []),
        ("chariklo", {"central.spin": 7.004}, ["central-spin"]),
        ("chariklo", {"central.spin": -7.004}, ["central-spin"]),
        ("chariklo", {"central.j2": 16290.0}, ["central-figure"]),
        ("chariklo", {"central.j2": -0.016}, ["central-figure"]),
        ("chariklo", {"central.c22": -0.3}, ["central-figure"]),
        ("moon-formation", {}, []),
        ("moon-formation", {"central.radius": 0.5}, ["inside-central-body"]),
        ("moon-formation", {"collisions.fragment_radius": 0.02}, ["unused-setting"]),
        ("moon-formation", {"collisions.model": "merge"}, ["unused-setting"]),
        ("moon-formation", {"collisions.fragment_radius": 1e-3, "collisions.tidal_mergers": True}, ["fragments"]),
    ],
)
def test_a_slip_draws_one_warning(name, settings, codes):
    assert codes_of(rs.Scenario.load(name, FEW | settings)) == codes


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("chariklo", {"central.radius": 1.15e6}, "150 of the 150 other particles start inside"),
        ("moon-formation", {"central.radius": 3.45}, "central.radius"),
        ("moon-formation", {"collisions.fragment_radius": 1e-5, "collisions.tidal_mergers": True}, "fragment_radius"),
    ],
)
def test_a_slip_that_leaves_no_run_is_refused(name, settings, words):
    with pytest.raises(rs.InputError, match=words):
        rs.Simulation(rs.Scenario.load(name, FEW | settings))


BY_AMOUNT = {"particles.count": None, "particles.optical_depth": 1e-3}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "settings", "codes"),
    [
        ("a-ring", {"box.size": [40.0, 40.0]}, []),
        ("a-ring", {"box.size": [40.0, 40.0], "box.gap": [-10.0, 5.0]}, []),
        ("a-ring", {"box.size": [40.0, 40.0], "particles.size_exponent": -3.0}, ["size-exponent"]),
        ("a-ring", {"box.size": [40.0, 40.0], "particles.surface_density": 4.0}, ["few-particles"]),
        ("viscosity", {"box.size": [10.0, 10.0], "particles.optical_depth": 0.045}, ["few-particles"]),
        ("viscosity", {"box.size": [10.0, 10.0], "particles.optical_depth": 25.0}, ["thick-ring"]),
        ("narrow-ring", BY_AMOUNT, []),
        ("narrow-ring", BY_AMOUNT | {"particles.optical_depth": 3e-6}, ["few-particles"]),
    ],
)
def test_a_generated_ring_that_is_not_what_was_meant_draws_a_warning(name, settings, codes):
    assert connect().broadcast(codes_of(rs.Scenario.load(name, settings))) == codes


@pytest.mark.parametrize(
    ("was_lasting", "depth", "codes"), [(True, 0.5, []), (True, 1.5, ["eased-apart"]), (False, 0.5, ["eased-apart"])]
)
def test_the_overlaps_that_lasting_contacts_leave_are_eased_apart_without_a_warning(was_lasting, depth, codes):
    row = rs.Particles(position=np.outer(np.arange(9), [4.0, 0, 0]), radius=1.0, mass=1.0)
    earlier = rs.Simulation(scenario(SPACE, collisions_restitution=0.5, collisions_lasting=was_lasting), particles=row)
    state = earlier.gather()
    state.position[1, 0] = 2 - depth
    later = earlier.scenario.replace({"collisions.lasting": True})
    assert codes_of(later, particles=state) == codes
    with warnings.catch_warnings(action="ignore"):
        assert np.linalg.norm(np.subtract(*rs.Simulation(later, particles=state).gather().position[:2])) > 1.9


def test_a_simulation_takes_notes_but_no_settings():
    simulation = rs.Simulation(rs.Scenario.load("two-body"))
    for name in ("dt", "G", "integrator", "force"):
        with pytest.raises(rs.InputError, match=f"sim.{name} cannot be set"):
            setattr(simulation, name, 0.5)
    simulation.history = [1]
    assert simulation.history == [1]


@pytest.mark.mpi
@pytest.mark.parametrize("axis", [0, 1])
def test_a_wave_in_a_thin_box_feels_its_whole_pull(axis):
    """A sheet with the density Σ (1 + A cos kx) pulls with 2πGΣA sin kx."""
    size, wavenumber, amplitude = np.roll([200.0, 4.0], axis), math.tau / 200, 0.1
    grid = (np.indices(2 * size.astype(int)).reshape(2, -1).T + 0.5) / 2 - size / 2
    gravity = {"gravity.softening": 0.25, "gravity.far_field": None}
    settings = scenario(SHEET, NO_COLLISIONS, gravity, box_size=size, box_root_boxes=None)
    wave, pulls = np.sin(wavenumber * grid[:, axis]), []
    for share in (amplitude, 0):
        position = np.column_stack([grid, 0 * wave])
        position[:, axis] -= share / wavenumber * wave
        simulation = rs.Simulation(settings, particles=rs.Particles(position=position, mass=0.25))
        pulls.append(accelerations(simulation)[:, axis])
    assert -2 * np.mean((pulls[0] - pulls[1]) * wave) == pytest.approx(math.tau * amplitude, rel=0.03)


@pytest.mark.parametrize(
    ("settings", "is_on", "is_warned"),
    [
        ({}, True, False),
        ({"box.size": [80.0, 16.0]}, True, False),
        ({"box.size": [80.0, 16.0], "box.ghost_boxes": [1, 2]}, True, False),
        ({"box.size": [80.0, 16.0], "gravity.method": "none"}, False, False),
        ({"box.size": [80.0, 16.0], "gravity.far_field": False}, False, True),
        ({"box.size": [80.0, 16.0], "box.ghost_boxes": [1, 0]}, False, True),
        ({"box.nonlinearity": 0.8}, True, False),
        ({"box.size": [80.0, 16.0, 16.0], "box.boundary": "periodic"}, False, True),
    ],
)
def test_the_far_field_is_on_wherever_it_can_be_and_a_thin_box_without_it_is_warned_of(settings, is_on, is_warned):
    settings, particles = scenario(SHEET, NO_COLLISIONS, {"gravity.far_field": None}, settings), cloud(9, [1, 1, 1])
    assert codes_of(settings, particles=particles) == ["thin-box"] * is_warned
    with warnings.catch_warnings(action="ignore"):
        assert rs.Simulation(settings, particles=particles).scenario.gravity.far_field is is_on


def test_a_box_that_a_moons_wake_has_made_thin_is_warned_of():
    settings = scenario(SHEET, NO_COLLISIONS, moon_mass=1.5e4, moon_distance=100.0, time_dt=0.1)
    simulation = rs.Simulation(settings, particles=cloud(9, [1, 1, 1], mass=1e-9))
    with pytest.warns(rs.RingsimWarning, match=r"at q = 0\.73\d, the box has become so thin"):
        simulation.run(250)


def test_a_moon_that_would_break_into_too_many_pieces_stops_the_run_before_it_does():
    moon = {"mass": 1e-3, "radius": 0.04, "q": 0.5, "e": 0.5, "true_anomaly": 180.0}
    breaking = {"collisions.tidal_mergers": True, "collisions.fragment_radius": 1e-6, "collisions.restitution": 0.5}
    with pytest.warns(UserWarning, match="6.4e\\+13 pieces"):
        simulation = rs.Simulation(scenario(SPACE, breaking, central_mass=1.0, bodies=[moon], gravity_method="direct"))
    with pytest.raises(rs.RingsimError, match="fragment_radius"):
        simulation.run(400)
    assert len(simulation.gather()) == 2


@pytest.mark.parametrize(
    ("moonlet", "codes"),
    [
        ({"radius": 8.0, "density": 900.0}, []),
        ({"radius": 8.0, "density": 0.9}, ["density-units"]),
        ({"radius": 12.0, "density": 900.0}, ["large-moonlet"]),
    ],
)
def test_a_moonlet_that_is_too_light_or_too_large_draws_a_warning(moonlet, codes):
    settings = {"box.size": [100.0, 100.0], "particles.surface_density": 20.0, "moonlet": moonlet}
    assert codes_of(rs.Scenario.load("a-ring", settings)) == codes


@pytest.mark.parametrize(("length", "codes"), [(330.0, []), (320.0, ["short-inflow"])])
def test_ring_that_flows_in_within_twelve_hill_radii_of_the_moonlet_draws_a_warning(length, codes):
    settings = {"box.size": [100.0, length], "box.inflow": True, "particles.surface_density": 20.0}
    moonlet = {"moonlet.radius": 8.0, "moonlet.density": 900.0}  # Its Hill radius is 13.5.
    assert codes_of(rs.Scenario.load("a-ring", settings | moonlet)) == codes


def test_a_settled_patch_takes_tiles_a_moonlet_and_inflow_with_no_more_ado(tmp_path):
    patch = rs.Simulation(rs.Scenario.load("a-ring", {"box.size": [40.0, 40.0]}))
    patch.save(path := tmp_path / "settled.h5")
    settings = {"particles.file": path, "particles.tile": [2, 7], "box.inflow": path}
    settings |= {"moonlet.radius": 20.0, "moonlet.density": 30.0}
    for base in patch.scenario, rs.Scenario.load("a-ring"):
        assert set(codes_of(base.replace(settings))) <= {"eased-apart"}
    grown = rs.Simulation(patch.scenario.replace(settings))
    assert driver_of(grown).monitor.patch.optical_depth == pytest.approx(
        driver_of(patch).monitor.patch.optical_depth, rel=0.05
    )
