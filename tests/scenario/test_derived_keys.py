"""A planet and a distance give Ω, and Toomre wavelengths give the box."""

import tomllib

import numpy as np
import pytest

import ringsim_mpi as rs

SATURN = {"physics.planet": "saturn", "physics.distance": 1.3e8}


@pytest.mark.parametrize(
    ("planet", "kilometres", "days"),
    [
        ("jupiter", 1_882_700, 16.689),
        ("saturn", 1_221_870, 15.945),
        ("uranus", 583_500, 13.463),
        ("neptune", 354_759, 5.8769),
    ],
)
def test_the_period_is_that_of_callisto_titan_oberon_and_triton(planet, kilometres, days):
    scenario = rs.Scenario.load("a-ring", {"physics.planet": planet, "physics.distance": 1e3 * kilometres})
    assert scenario.period / 86400 == pytest.approx(days, rel=3e-4)


def test_the_box_follows_the_ring_through_changes_and_files_and_is_a_plain_size_once_it_runs():
    first = rs.Scenario.load("a-ring", SATURN | {"box.toomre_wavelengths": [1, 0.5], "particles.radius": 1.0})
    second = rs.Scenario.from_dict(tomllib.loads(first.to_toml())).replace({"physics.distance": 1.1e8})
    for scenario in first, second:
        simulation = rs.Simulation(scenario)
        (width, length), omega = simulation.scenario.box.size, simulation.scenario.physics.omega
        wavelength = 4 * np.pi**2 * scenario.physics.G * simulation.particles.mass.sum() / (width * length) / omega**2
        assert [width, length] == pytest.approx([wavelength, wavelength / 2], rel=0.01)
    assert simulation.scenario.box.toomre_wavelengths is None and simulation.scenario.physics.planet == "saturn"
    assert first.replace({"box.size": [9.0, 9.0], "physics.omega": 1.0}).box.size == [9, 9]
    moved = rs.Simulation(simulation.scenario.replace(SATURN)).scenario
    assert moved.omega_z == moved.omega == first.omega


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"physics.planet": "saturn"}, "give both"),
        (SATURN | {"physics.distance": 130_000.0}, "in metres from the centre of Saturn"),
        (SATURN | {"physics.G": 1.0}, "SI units"),
        (SATURN | {"physics.omega": 1.0}, "only one of omega and planet"),
        (SATURN | {"physics.planet": "mars"}, "saturn"),
        ({"box.toomre_wavelengths": [4, 4], "physics.G": 0.0}, "physics.G above 0"),
        ({"box.toomre_wavelengths": [4, 4], "particles.surface_density": 0.0}, "wavelength is 0"),
        ({"particles.file": "state.h5", "box.toomre_wavelengths": [4, 4]}, "ring_patch generator"),
    ],
)
def test_keys_that_give_no_value_are_refused(settings, cause):
    with pytest.raises(rs.InputError, match=cause):
        rs.Scenario.load("a-ring", settings)
