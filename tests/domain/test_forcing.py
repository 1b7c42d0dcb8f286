"""The breathing box and a moon's wake, against closed forms, direct sums and orbits integrated past a moon."""

import itertools
import math

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.reference.forcing import amplitude_after_passing, passing, work_of_stresses
from ringsim_mpi.parallel.world import connect
from tests.support import NO_COLLISIONS, PLAIN, SHEET, accelerations, alone, bits, cloud, everyone, scenario

pytestmark = pytest.mark.mpi

WIDTH, LENGTH = SHEET["box.size"]
FREE = NO_COLLISIONS | {"gravity.method": "none"}
PATCH = {
    "particles": {"generator": "ring_patch", "optical_depth": 0.4, "radius": 0.4, "mass": 0.02},
    "collisions.restitution": 0.5,
    "gravity.softening": 0.05,
}
COLD = {"particles": PATCH["particles"] | {"velocity_dispersion": 0.0}}
WAVE, WAKE = {"box.nonlinearity": 0.7}, {"moon": {"mass": 0.048 * 100**3 / 2.2396, "distance": 100.0}}
MODELS = {
    "hard": PLAIN,
    "paths": {"collisions.lasting": False},
    "lasting": {"collisions.lasting": True, "collisions.tangential_restitution": 0.5},
    "soft": {"collisions.model": "soft", "collisions.friction": 0.3},
    "merge": {"collisions.model": "merge"},
}


def images(forcing, t):
    """A and B, and their velocities, in a ring that nothing damps."""
    if "moon" not in forcing:
        q = forcing["box.nonlinearity"]
        a = WIDTH * np.array([1 - q * math.cos(t), -1.5 * t + 2 * q * math.sin(t), 0])
        moving = WIDTH * np.array([q * math.sin(t), -1.5 + 2 * q * math.cos(t), 0])
        return np.array([a, [0, LENGTH, 0]]), np.array([moving, [0, 0, 0]])
    swing = 0.048 * LENGTH / 1.5
    b = [swing * math.cos(t), LENGTH - 2 * swing * math.sin(t), 0]
    moving = [[0, -1.5 * WIDTH, 0], [-swing * math.sin(t), -2 * swing * math.cos(t), 0]]
    return np.array([[WIDTH, -1.5 * t * WIDTH, 0], b]), np.array(moving)


def shifts(forcing, t, rings=1):
    (a, b), steps = images(forcing, t)[0], range(-rings, rings + 1)
    return np.array([i * a + (j - round(i * a[1] / b[1])) * b for i, j in itertools.product(steps, steps)])


def in_flow(forcing, t, count, **options):
    """A cloud that fills the box as it is at that time."""
    particles, (basis, _) = cloud(count, [1, 1, 1], **options), images(forcing, t)
    return rs.Particles(
        **particles.arrays() | {"position": particles.position[:, :2] @ basis + [0, 0, 1] * particles.position}
    )


@pytest.mark.parametrize("forcing", [WAVE, WAKE], ids=["wave", "wake"])
def test_free_streamlines_follow_the_closed_form(forcing):
    simulation = rs.Simulation(scenario(SHEET, FREE, COLD, forcing))
    start = everyone(simulation)
    labels = start.position[:, :2] @ np.linalg.inv(images(forcing, 0.0)[0][:, :2])
    assert np.ptp(start.position[:, 0]) < (0.3 if forcing is WAVE else 1.03) * WIDTH
    for _ in range(4):
        simulation.run(310)
        now, (basis, moving), row = everyone(simulation), images(forcing, simulation.time), simulation.measure()
        found = now.position[:, :2] @ np.linalg.inv(basis[:, :2])
        assert found - labels == pytest.approx(np.rint(found - labels), abs=1e-11)
        assert now.velocity[:, :2] == pytest.approx(found @ moving[:, :2], abs=1e-10)
        assert max(row["sigma_x"], row["sigma_y"]) < 1e-11
        area = abs(np.linalg.det(basis[:, :2]))
        assert row["optical_depth"] == pytest.approx(len(now) * math.pi * 0.4**2 / area, rel=1e-9)


@pytest.mark.parametrize("forcing", [WAVE, WAKE], ids=["wave", "wake"])
@pytest.mark.parametrize("time", [0.0, 1.0, 3.3, 5.9, 15.5])
def test_forces_match_a_direct_sum_over_the_same_images(forcing, time):
    def oracle(position, mass, rings):
        apart = position[None, :, None] + shifts(forcing, time, rings)[None, None] - position[:40, None, None]
        return np.einsum("tsia,s,tsi->ta", apart, mass, (np.sum(apart**2, axis=-1) + 0.05**2) ** -1.5)

    def error(exact, **settings):
        simulation = rs.Simulation(
            scenario(SHEET, NO_COLLISIONS, forcing, gravity_softening=0.05, **settings), particles=given
        )
        own = accelerations(simulation, time)
        now = everyone(simulation)
        wanted = exact(now.position, now.mass)
        return np.linalg.norm(own[:40] - wanted, axis=1).max() / np.linalg.norm(wanted, axis=1).mean()

    def endless(position, mass):
        """Twice the rings leave half the error."""
        return 2 * oracle(position, mass, 12) - oracle(position, mass, 6)

    given = in_flow(forcing, 0.0, 120, seed=2)
    assert error(lambda *both: oracle(*both, 1), gravity_method="direct") < 1e-11
    assert error(lambda *both: oracle(*both, 1), gravity_opening_angle=0.3) < 0.02
    far_field = error(endless, gravity_method="direct", gravity_far_field=True)
    assert far_field < min(0.02, 0.15 * error(endless, gravity_method="direct"))


@pytest.mark.parametrize("forcing", [WAVE, WAKE], ids=["wave", "wake"])
@pytest.mark.parametrize("search", ["tree", "sweep", "direct"])
def test_every_pair_is_found_in_any_image(forcing, search):
    from ringsim_mpi.neighbours.neighbour_list import NeighbourList

    given = in_flow(forcing, 0.0, 500, radius=0.6)
    space = rs.Simulation(scenario(SHEET, FREE, forcing), particles=given)._space
    for time in (0.0, 2.0, 9.4, 15.7):
        space.discard_trees()
        space.trees(time)
        ids = space.store.bodies.id
        rows = NeighbourList(search, space).find(time).rows()
        found = {
            tuple(sorted(pair)) for part in connect().allgather(space.store.bodies.id[rows].tolist()) for pair in part
        }
        parts = connect().allgather((ids[: space.store.count].copy(), space.store.view().position.copy()))
        order, position = map(np.concatenate, zip(*parts))
        position = position[np.argsort(order)]
        nearest = np.min(
            [np.linalg.norm(position + s - position[:, None], axis=2) for s in shifts(forcing, time, 2)], axis=0
        )
        assert found == set(
            map(tuple, np.argwhere(np.triu(nearest < given.radius + given.radius[:, None], 1)).tolist())
        )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("forcing", [WAVE, WAKE], ids=["wave", "wake"])
def test_a_pair_meets_across_the_edge_as_it_does_in_the_middle(model, forcing):
    """A box may be put anywhere in its lattice."""

    def outcome(centre):
        basis, moving = images(forcing, 0.0)
        position = np.array([[-0.52, -0.1, 0], [0.52, 0.1, 0.05]])
        flow = (position[:, :2] + centre @ basis[:, :2]) @ np.linalg.solve(basis[:, :2], moving)
        pair = rs.Particles(
            position=position + centre @ basis, velocity=flow + np.outer([0.3, -0.3], [1, 0, 0]), radius=0.5, mass=1e-9
        )
        stiff = {"collisions.restitution": 0.1, "collisions.impact_speed": 2.0, "gravity.method": "none"}
        # A wake is damped by the pair's velocities about their mean, wherever they are.
        simulation = rs.Simulation(scenario(SHEET, forcing, stiff, MODELS[model]), particles=pair)
        simulation.run(60)
        return [simulation.measure()[name] for name in ("dissipated", "sigma_x", "sigma_y", "sigma_z")]

    middle = outcome(np.zeros(2))
    assert middle[0] > 1e-11
    for centre in [0.5, 0.2], [0.1, 0.5], [0.5, 0.5]:
        assert outcome(np.array(centre)) == pytest.approx(middle, rel=1e-5, abs=1e-14)


@pytest.mark.parametrize("model", ["hard", "lasting", "soft"])
def test_the_stresses_work_is_what_is_dissipated_or_kept_as_heat(model):
    contacts = {key: value for key, value in MODELS[model].items() if key[11:] in ("model", "lasting")}
    simulation = rs.Simulation(scenario(SHEET, PATCH, WAVE, contacts, gravity_method="none", box_size=[30.0, 16.0]))
    simulation.run(300)

    def heat(row):
        particles = everyone(simulation)
        kinetic = particles.mass.sum() * (row["sigma_x"] ** 2 + row["sigma_y"] ** 2)
        return 0.5 * (kinetic + particles.mass @ (particles.velocity[:, 2] ** 2 + particles.position[:, 2] ** 2))

    rows = [simulation.measure()]
    before = heat(rows[0])
    simulation.run(628, callback=lambda s: rows.append(s.measure()))
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    work = work_of_stresses(columns, simulation.scenario, everyone(simulation).mass.sum())
    assert np.ptp(columns["dissipated"]) + heat(rows[-1]) - before == pytest.approx(work, rel=0.02)


def test_gravitys_stresses_are_those_of_all_pairs_within_the_cutoff():
    simulation = rs.Simulation(scenario(SHEET, NO_COLLISIONS, PATCH, COLD, box_nonlinearity=0.3))
    simulation.run(150)
    now, row = everyone(simulation), simulation.measure()
    width, mass = WIDTH * (1 - 0.3 * math.cos(1.5)), now.mass.sum()
    apart = now.position[:, None, None] + shifts({"box.nonlinearity": 0.3}, 1.5) - now.position[None, :, None]
    x, y = apart[..., 0], apart[..., 1]
    weight = -0.5 * 0.02**2 * (np.hypot(x, y) < 8) * (np.sum(apart**2, axis=-1) + 0.05**2) ** -1.5
    even, density = 0.5 * math.pi * 8 * mass / (width * LENGTH), mass / (width * LENGTH)
    xx = row["sigma_x"] ** 2 + np.sum(weight * x * x) / mass + even
    assert row["stress_xx"] / density == pytest.approx(xx, abs=0.01 * even)
    assert row["stress_xy"] / density == pytest.approx(
        1.5 * row["nu_trans"] + np.sum(weight * x * y) / mass, abs=0.01 * even
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("forcing", [WAVE, WAKE], ids=["wave", "wake"])
def test_ranks_threads_rows_and_restarts_change_no_bit(model, forcing, shared_path):
    settings = scenario(
        SHEET, PATCH, forcing, MODELS[model], gravity_far_field=True, box_size=[30.0, 16.0], time_dt=0.03
    )
    whole, broken = alone(settings, threads=1), rs.Simulation(settings, threads=2)
    whole.run(50)
    broken.run(23, callback=lambda s: s.measure(starts_interval=False), every=5)
    broken.save(shared_path / "state.h5")
    broken = rs.Simulation.resume(shared_path / "state.h5")
    broken.run(27)
    assert bits(everyone(broken)) == bits(whole.gather())
    assert broken.measure() == whole.measure()


def test_pans_wake_has_the_amplitude_and_the_crossing_of_orbits_that_pass_it():
    cold = {"collisions.model": "none", "particles.velocity_dispersion": 0.0, "particles.optical_depth": 0.01}
    simulation = rs.Simulation(rs.Scenario.load("moon-wake", cold | {"time.steps_per_orbit": 100}))
    mu, omega, distance = 6.6743e-11 * 4.95e15, 1.2616e-4, 161e3
    assert simulation.measure()["wake_amplitude"] == pytest.approx(
        amplitude_after_passing(mu, omega, distance), rel=0.02
    )
    with pytest.raises(rs.RingsimError, match=r"q = 1\.00.*streamlines cross"):
        simulation.run()

    def is_crossed(phase):
        """Two streamlines a metre apart, where they reach the same y."""
        x, y, vx, vy = passing(mu, omega, [distance, distance + 1], phase, step=0.05)
        return x[1] - x[0] - vx[0] / vy[0] * (y[1] - y[0]) < 0

    squeeze = math.tau * (math.floor(omega * simulation.time / math.tau) + 0.5)
    assert is_crossed(squeeze) and not is_crossed(squeeze - math.tau)


def test_a_wake_is_damped_as_a_whole_wavelength_of_it_is_in_a_plain_box():
    amplitude, distance = 5.0, 140.0
    shared = SHEET | PATCH | PLAIN | {"gravity.method": "none", "time.dt": math.tau / 150}
    long = scenario(shared, box_size=[8.0, 3 * math.pi * distance], box_root_boxes=[1, 16])
    wave = everyone(rs.Simulation(long))
    phase = wave.position[:, 1] / (1.5 * distance)
    wave.position[:, :2] += amplitude * np.transpose([np.sin(phase), 2 * np.cos(phase)])
    wave.velocity[:, :2] += amplitude * np.transpose([np.cos(phase), -2 * np.sin(phase)])
    whole = rs.Simulation(long, particles=wave)
    moon = {"moon": {"mass": amplitude * distance**2 / 2.2396, "distance": distance}}
    patch, rows = rs.Simulation(scenario(shared, moon, box_size=[60.0, 60.0])), []
    patch.run(orbits=6, callback=lambda s: rows.append(s.measure()), every=10)
    squares = [row["wake_amplitude"] ** 2 + row["sigma_x"] ** 2 + 4 * row["sigma_y"] ** 2 for row in rows]
    for orbit, square in enumerate(np.reshape(squares, (6, -1)).mean(axis=1)):
        whole.run(orbits=1 if orbit else 0.5)
        (x, _, _), (vx, vy, _) = everyone(whole).position.T, everyone(whole).velocity.T
        eccentricity = math.sqrt(np.mean(vx**2 + (2 * vy + 3 * x) ** 2))
        assert math.sqrt(square) == pytest.approx(eccentricity, abs=0.04 * amplitude)
    assert eccentricity < 0.7 * amplitude


def test_no_output_setting_changes_a_wake_and_one_with_no_mass_left_goes_on():
    runs = [rs.Simulation(scenario(SHEET, PATCH, WAKE, output_nu_grav_cutoff=cutoff)) for cutoff in (None, 2.0)]
    for simulation in runs:
        simulation.run(20)
    assert bits(everyone(runs[0])) == bits(everyone(runs[1]))
    amplitude = simulation.measure()["wake_amplitude"]
    simulation.remove(everyone(simulation).id)
    simulation.run(2)
    assert simulation.measure()["wake_amplitude"] == amplitude


def test_a_breathing_box_guards_its_narrowest_width_and_its_phases(recwarn):
    with pytest.raises(rs.InputError, match="only some of its phases: give at most 62"):
        rs.Simulation(scenario(SHEET, FREE, WAVE, output_diagnostics_every=100), particles=cloud(9, [1, 1, 1]))
    coarse = rs.Simulation(scenario(SHEET, FREE, WAVE, time_dt=0.1), particles=cloud(9, [1, 1, 1]))
    assert coarse.scenario.output.diagnostics_every == 6
    simulation = rs.Simulation(scenario(SHEET, FREE, WAVE), particles=cloud(9, [20, 16, 1]))
    told = " ".join(str(warning.message) for warning in recwarn)
    assert ("6 wide at time 0" in told) == connect().is_root
    simulation.run(314)
    with pytest.raises(rs.InputError, match="at its narrowest"):
        simulation.add(rs.Particles(position=[[0, 0, 9]], radius=2.0))


def test_a_wake_too_strong_for_a_patch_is_pointed_out(recwarn):
    rs.Simulation(scenario(SHEET, PATCH, WAKE))
    assert any("0.048 times moon.distance" in str(warning.message) for warning in recwarn) == connect().is_root


@pytest.mark.parametrize(("old", "new"), [({}, WAVE), (WAVE, WAVE), (WAVE, {}), ({}, WAKE), (WAKE, {})])
def test_a_snapshot_is_carried_into_the_flow_of_the_run_that_starts_from_it(old, new, shared_path):
    first = rs.Simulation(scenario(SHEET, FREE, PATCH, old))
    first.run(230)
    first.save(shared_path / "state.h5")
    second = rs.Simulation(scenario(SHEET, FREE, new, particles_file=str(shared_path / "state.h5")))
    assert second.measure()["sigma_x"] == pytest.approx(first.measure()["sigma_x"], rel=1e-10)
    assert second.measure()["sigma_y"] == pytest.approx(first.measure()["sigma_y"], rel=1e-10)
    width = WIDTH * (1 - new.get("box.nonlinearity", 0))
    assert np.ptp(everyone(second).position[:, 0]) == pytest.approx(width, rel=0.04)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (WAVE | {"collisions.model": "event"}, "images on straight paths"),
        (WAKE | {"box.inflow": True}, "inflow"),
        (WAVE | WAKE, "give no box.nonlinearity"),
        (WAVE | {"box.boundary": "open"}, 'needs box.boundary = "shear"'),
        ({"box.nonlinearity": 1.0}, "less than 1"),
        ({"box.nonlinearity": 0.95}, "at its narrowest"),
        (WAKE | {"moon.distance": 10.0, "moon.mass": 1.0}, "must exceed the sides"),
        (WAKE | {"moon.distance": 50.0}, "would be scattered"),
        (WAKE | {"particles.mass": 0.0}, "give them a mass"),
    ],
)
def test_what_cannot_be_forced_is_refused(settings, words):
    with pytest.raises(rs.InputError, match=words):
        rs.Simulation(scenario(SHEET, PATCH, settings))
