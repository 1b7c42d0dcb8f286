"""Profiles, modes, occultations and geometric elements, of rings whose answers are planted."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SPACE, scenario

INNER, OUTER, COUNT, SIZE, HEIGHT = 0.99, 1.01, 60_000, 5e-4, 2e-3
SIGMAS = np.array([3e-4, 2e-4, 1e-4])
AREA = math.pi * (OUTER**2 - INNER**2)


def snapshot_of(settings, particles, tmp_path):
    rs.Simulation(settings, particles=particles).save(tmp_path / "state.h5")
    return tmp_path / "state.h5"


def planted(tmp_path, m=1, amplitude=0.0, phase=0.0, sense=1):
    """A ring with a moon outside it, on streamlines r = a − A cos m(θ − φ)."""
    random = np.random.default_rng(0)
    a, azimuth = np.sqrt(random.uniform(INNER**2, OUTER**2, COUNT)), random.uniform(0, math.tau, COUNT)
    wave = m * (azimuth - math.radians(phase))
    radius, u = a - amplitude * np.cos(wave), random.normal(0, SIGMAS, (COUNT, 3))
    outward = np.stack([np.cos(azimuth), np.sin(azimuth), 0 * a], axis=1)
    along, up = sense * np.cross([0, 0, 1], outward), np.array([0, 0, 1])
    ring = rs.Particles(
        position=radius[:, None] * outward + random.normal(0, HEIGHT, (COUNT, 1)) * up,
        velocity=(u[:, :1] + amplitude * np.sin(wave)[:, None]) * outward
        + (u[:, 1:2] + a[:, None] ** 0.5 / radius[:, None]) * along
        + u[:, 2:] * up,
        mass=1e-12,
        radius=SIZE,
    )
    moon = {"central.mass": 1.0, "bodies": [{"mass": 1e-3, "radius": SIZE, "a": 1.5}]}
    return snapshot_of(scenario(SPACE, NO_COLLISIONS, moon), ring, tmp_path)


@pytest.mark.parametrize("sense", [1, -1])
def test_profiles_span_the_ring_and_give_its_density_and_its_dispersions_in_polar_axes(tmp_path, sense):
    snapshot = planted(tmp_path, sense=sense)
    radial, vertical = rs.analysis.radial_profile(snapshot, 22), rs.analysis.vertical_profile(snapshot, 21)
    assert INNER - 1e-3 < radial.position[0] < INNER and OUTER < radial.position[-1] < OUTER + 1e-3
    assert radial.density[2:-2] == pytest.approx(COUNT * 1e-12 / AREA, rel=0.06)
    assert radial.dispersion[2:-2] == pytest.approx(np.tile(SIGMAS, (18, 1)), rel=0.05)
    assert vertical.density[10] == pytest.approx(COUNT * 1e-12 / AREA / (HEIGHT * math.sqrt(math.tau)), rel=0.04)
    assert vertical.dispersion[10] == pytest.approx(SIGMAS, rel=0.03)
    unrolled = rs.analysis.polar_map(snapshot, (2, 4), radii=(INNER, OUTER))
    assert unrolled.coverage == pytest.approx(COUNT * math.pi * SIZE**2 / AREA, rel=0.04)


@pytest.mark.parametrize(("m", "phase"), [(1, 200.0), (3, 70.0)])
def test_a_wavy_ring_gives_its_mode_and_the_wave_is_no_dispersion(tmp_path, m, phase):
    snapshot = planted(tmp_path, m, 2e-3, phase)
    modes = rs.analysis.azimuthal_modes(snapshot, 6)
    assert modes.amplitude == pytest.approx(2e-3 * (modes.m == m), abs=1e-4)
    assert modes.phase[m - 1] == pytest.approx(phase, abs=2) and modes.density_amplitude.max() < 0.02
    assert rs.analysis.vertical_profile(snapshot, 1).dispersion[0] == pytest.approx(SIGMAS, rel=0.08)


@pytest.mark.filterwarnings("ignore:particles")
def test_an_arc_gives_its_modes_of_density(tmp_path):
    whole = rs.read_snapshot(planted(tmp_path))
    y = whole.particles.position[:, 1]
    arc = snapshot_of(whole.scenario, whole.particles[(y >= 0) | (whole.particles.id >= COUNT)], tmp_path)
    modes = rs.analysis.azimuthal_modes(arc, 3)
    assert modes.density_amplitude == pytest.approx([4 / math.pi, 0, 4 / (3 * math.pi)], abs=0.02)
    assert modes.density_phase[0] == pytest.approx(90, abs=1)
    lit, dark = (
        rs.analysis.occultation(arc, bins=3, longitudes=span).optical_depth[1] for span in ((10, 170), (190, 350))
    )
    assert lit == pytest.approx(COUNT * math.pi * SIZE**2 / AREA, rel=0.05) and dark == 0


@pytest.mark.parametrize(("elevation", "azimuth"), [(90, 0), (15, 90), (-60, 20)])
def test_randomly_placed_particles_occult_as_their_geometric_depth(tmp_path, elevation, azimuth):
    seen = rs.analysis.occultation(planted(tmp_path), elevation, azimuth, bins=11)
    assert seen.optical_depth[3:-3] == pytest.approx(COUNT * math.pi * SIZE**2 / AREA, rel=0.05)
    assert seen.optical_depth[[0, -1]].max() < 0.7 * seen.optical_depth[5]


@pytest.mark.parametrize(("e", "inclination"), [(0.0, 0.0), (1e-3, 0.05), (0.02, 0.5)])
def test_geometric_elements_are_the_extremes_that_an_orbit_reaches_and_do_not_vary(tmp_path, e, inclination):
    planet, j = {"central.mass": 1.0, "central.radius": 0.5, "central.j2": 0.016}, 0.004
    speed = math.sqrt(1 + 1.5 * j)
    start = rs.Particles(position=[[1, 0, 0]], velocity=[[e, speed, math.radians(inclination)]])
    simulation, places, elements = rs.Simulation(scenario(SPACE, planet, time_dt=0.005), particles=start), [], []
    simulation.run(1400, callback=lambda s: places.append(s.gather().position[0]), every=2)
    for _ in range(5):
        simulation.run(170)
        simulation.save(tmp_path / "state.h5")
        found = rs.analysis.orbital_elements(tmp_path / "state.h5", geometric=True)
        elements.append([found.a[0], found.e[0], found.inclination[0]])
    distance = np.linalg.norm(places, axis=1)
    a, tilt = (distance.max() + distance.min()) / 2, np.degrees(np.arcsin(np.array(places)[:, 2] / distance).max())
    assert np.array(elements) == pytest.approx(np.tile([a, np.ptp(distance) / 2 / a, tilt], (5, 1)), rel=3e-4, abs=2e-6)
    assert abs(rs.analysis.orbital_elements(tmp_path / "state.h5").e[0] - elements[-1][1]) > 1e-4
    row = simulation.measure()
    assert [row["rms_geometric_eccentricity"], row["rms_geometric_inclination"]] == pytest.approx(elements[-1][1:])


def test_a_faint_ringlet_is_in_the_profile_and_a_few_ejecta_do_not_stretch_it(tmp_path):
    random = np.random.default_rng(0)
    radius = np.concatenate([random.uniform(1, 1.02, 4780), random.uniform(2.4, 2.5, 200), np.full(20, 500.0)])
    azimuth = random.uniform(0, math.tau, 5000)
    ring = rs.Particles(position=(radius * [np.cos(azimuth), np.sin(azimuth), 0 * radius]).T, mass=1e-9)
    snapshot = snapshot_of(scenario(SPACE, NO_COLLISIONS, central_mass=1.0), ring, tmp_path)
    for radii, count in (None, 4980), ((2.0, 3.0), 200):
        profile = rs.analysis.radial_profile(snapshot, radii=radii)
        areas = math.tau * profile.position * np.diff(profile.position)[0]
        assert np.sum(profile.density * areas) == pytest.approx(count * 1e-9) and profile.position[-1] < 5


@pytest.mark.parametrize("name", ["polar_map", "azimuthal_modes", "occultation"])
def test_a_patch_is_no_whole_ring(name, tmp_path):
    snapshot = snapshot_of(rs.Scenario.load("a-ring", {"box.size": [20.0, 20.0]}), None, tmp_path)
    with pytest.raises(rs.InputError, match="needs a whole ring"):
        getattr(rs.analysis, name)(snapshot)
