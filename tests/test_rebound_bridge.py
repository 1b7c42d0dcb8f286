"""After a conversion, both codes go the same way."""

import sys

import numpy as np
import pytest
import rebound

import ringsim_mpi as rs
from ringsim_mpi.bridge import rebound as bridge
from ringsim_mpi.bridge.carried import settings_left_behind
from ringsim_mpi.scenario.schema import differences
from ringsim_mpi.settings.sections import Gravity
from tests.support import NO_COLLISIONS, PERIODIC, PLAIN, SHEET, SPACE, bits, cloud, everyone, scenario

SMOOTH = {"gravity.method": "direct", "gravity.softening": 0.5} | NO_COLLISIONS


def positions(sim):
    return np.array([particle.xyz for particle in sim.particles])


def sheet(*settings, **more):
    particles = cloud(40, [20, 16, 2], radius=0.3, speed=0.3, shear=-1.5, mass=0.01)
    return rs.Simulation(scenario(SHEET, PLAIN, *settings, **more), particles=particles)


def rebound_sheet():
    sim = rebound.Simulation()
    sim.integrator, sim.boundary, sim.OMEGA, sim.dt, sim.softening = "sei", "shear", 1.0, 0.01, 0.5
    sim.root_size, sim.N_root_x, sim.N_root_y, sim.N_ghost_x, sim.N_ghost_y = 8.0, 2, 3, 1, 1
    given = cloud(40, [16, 24, 2], speed=0.3, shear=-1.5, mass=0.01)
    for mass, (x, y, z), (vx, vy, vz) in zip(given.mass, given.position, given.velocity):
        sim.add(m=mass, r=0.1, x=x, y=y, z=z, vx=vx, vy=vy, vz=vz)
    return sim


@pytest.mark.mpi
def test_a_sheet_taken_from_rebound_in_mid_run_goes_on_as_it_does_there():
    theirs = rebound_sheet()
    theirs.steps(137)
    settings, particles = rs.from_rebound(theirs)
    ours, outward = rs.Simulation(settings, particles=particles), particles.position[:, 0]
    ours.run(150)
    theirs.steps(150)
    assert np.any(np.abs(positions(theirs)[:, 0] - outward) > 12), "no particle has crossed the sheared boundary"
    np.testing.assert_allclose(everyone(ours).position, positions(theirs), atol=1e-4)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:not carried over. the time")
@pytest.mark.parametrize("offset", [None, 3.0, -5.0])
def test_a_sheet_given_to_rebound_in_mid_run_goes_on_as_it_does_here(comm, offset):
    ours = sheet(SMOOTH, box_shear_offset=offset, physics_omega_z=1.7)
    ours.run(37)
    theirs = rs.to_rebound(ours)
    ours.run(150)
    expected = everyone(ours).position
    assert (theirs is None) == (not comm.is_root)
    if comm.is_root:
        theirs.steps(150)
        np.testing.assert_allclose(positions(theirs), expected, atol=1e-4)


@pytest.mark.parametrize("restitution", [1.0, 0.4, "bridges"])
def test_a_collision_across_a_periodic_boundary_ends_alike(restitution):
    pair = rs.Particles(position=[[4, 0, 0], [-4, 0.3, 0]], velocity=[[1, 0, 0], [-1, 0, 0]], mass=[1, 2], radius=0.503)
    settings = scenario(PERIODIC, PLAIN, collisions_restitution=restitution, box_ghost_boxes=[0, 0, 0])
    ours = rs.Simulation(settings, particles=pair)
    theirs = rs.to_rebound(ours)
    ours.run(100)
    theirs.steps(100)
    assert ours.performance()["collisions"] == 1
    np.testing.assert_allclose(positions(theirs), everyone(ours).position, atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        SHEET | {"collisions.detection": "trajectory", "collisions.min_rebound_speed": 0.01},
        SHEET | {"gravity.opening_angle": 0.5, "collisions.restitution": 0.25, "box.ghost_boxes": [2, 1]},
        PERIODIC | {"box.size": [10.0, 15.0, 25.0], "collisions.search": "direct"},
        SPACE | SMOOTH | {"box.boundary": "open", "box.size": [30.0, 30.0, 30.0]},
        SPACE | SMOOTH,
    ],
)
@pytest.mark.filterwarnings("ignore:the two codes differ")
def test_a_snapshot_comes_back_from_rebound_unchanged(settings):
    theirs = {"gravity.every": 1, "gravity.mutual": False, "gravity.far_field": False}
    theirs |= {} if "collisions.model" in settings else PLAIN
    first = rs.Simulation(scenario(theirs, settings), particles=cloud(20, [9, 9, 2], radius=0.1, speed=1.0))
    snapshot = rs.Snapshot(first.scenario, 0, 0.0, everyone(first), None)
    back, particles = rs.from_rebound(rs.to_rebound(snapshot), {"box.root_boxes": first.scenario.box.root_boxes})
    assert bits(particles) == bits(snapshot.particles)
    assert differences(rs.Simulation(back, particles=particles).scenario, first.scenario) == []


@pytest.mark.parametrize(
    ("theirs", "message", "override"),
    [
        ({"integrator": "ias15"}, "ias15 has no counterpart as time.integrator", {"time.integrator": "sei"}),
        ({"gravity": "jacobi"}, "jacobi has no counterpart as gravity.method", {"gravity.method": "tree"}),
        ({"collision": "direct"}, "halt has no counterpart as collisions.model", {"collisions.model": "hard"}),
        ({"collision": "line", "collision_resolve": "halt"}, "halt has no", NO_COLLISIONS),
        ({"collision": "tree", "collision_resolve": lambda *_: 0}, "user-defined collision_resolve", NO_COLLISIONS),
        (
            {
                "collision": "tree",
                "collision_resolve": "hardsphere",
                "coefficient_of_restitution": lambda _, v: 1 / (1 - v),
            },
            "neither a constant nor Bridges",
            {"collisions.restitution": 0.0},
        ),
    ],
)
def test_a_method_of_rebounds_without_a_counterpart_is_refused_until_overridden(theirs, message, override):
    sim = rebound_sheet()
    for name, value in theirs.items():
        setattr(sim, name, value)
    with pytest.raises(rs.InputError, match=message):
        rs.from_rebound(sim)
    settings, _ = rs.from_rebound(sim, override)
    assert settings == settings.replace(override)


def test_planets_go_to_whfast_with_the_star_first_and_test_particles_last_and_come_back():
    bodies = [{"mass": 1e-3, "a": 2.0, "test": True}, {"mass": 1e-3, "a": 1.0, "e": 0.1}]
    settings = scenario(SPACE, central_mass=1.0, bodies=bodies, gravity_method="direct", collisions_model="merge")
    ours = rs.Simulation(settings)
    theirs = rs.to_rebound(ours)
    ours.run(300)
    theirs.steps(300)
    back, particles = rs.from_rebound(theirs)
    assert (back.integrator, back.collisions.model, particles.test.tolist()) == ("wh", "merge", [False, False, True])
    np.testing.assert_allclose(particles.position, ours.gather().position[[0, 2, 1]], atol=1e-8)


def test_what_rebound_cannot_take_is_refused(monkeypatch):
    with pytest.raises(rs.InputError, match="no simple ratio"):
        rs.to_rebound(sheet(box_size=[20.0, 5 * np.pi]))
    monkeypatch.delitem(bridge._INTEGRATORS, "sei")
    with pytest.raises(rs.InputError, match=r"time\.integrator = 'sei' has no counterpart in REBOUND"):
        rs.to_rebound(sheet())


def test_what_is_left_behind_is_named():
    sim = rebound_sheet()
    sim.N_active, sim.testparticle_type, sim.additional_forces = 3, 1, lambda _: None
    with pytest.warns(UserWarning, match="not carried over: additional_forces; testparticle_type"):
        rs.from_rebound(sim)
    with pytest.warns(UserWarning, match=r"not carried over: gravity\.quadrupole; the time"):
        rs.to_rebound(sheet(box_shear_offset=1.0), {"gravity.quadrupole": True})


def test_without_rebound_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rebound", None)
    with pytest.raises(rs.InputError, match="pip install"):
        rs.to_rebound(sheet())


def star_and_planets(count, tests=0):
    """The star comes last of those that pull. Test particles are as heavy as planets, so that a pull would show."""
    radius, angle = np.linspace(1, 3, count), 2.4 * np.arange(count)
    outward = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
    position, velocity = outward * radius[:, None], np.cross([0, 0.1, 1], outward) / np.sqrt(radius)[:, None]
    mass, star = np.full(count, 1e-3 / count), count - tests - 1
    mass[star], position[star], velocity[star] = 1, 0, 0
    return rs.Particles(position=position, velocity=velocity, mass=mass, test=np.arange(count) > star)


def assert_go_alike(ours, theirs, atol, rows=slice(None)):
    ours.run(100)
    theirs.steps(100)
    np.testing.assert_allclose(positions(theirs), ours.gather().position[rows], atol=atol, rtol=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["tree", "direct"])
@pytest.mark.parametrize(
    ("integrator", "count", "tests"),
    [("wh", 6, 0), ("wh", 6, 2), ("wh", 100, 0), ("wh", 100, 30), ("leapfrog", 100, 30)],
)
def test_a_star_with_planets_and_test_particles_goes_alike_there_and_back(integrator, count, tests, method):
    star = count - tests - 1
    settings = scenario(SPACE, NO_COLLISIONS, central_id=star, time_integrator=integrator, gravity_method=method)
    ours = rs.Simulation(settings.replace({"gravity.opening_angle": 0.3}), particles=star_and_planets(count, tests))
    theirs = rs.to_rebound(ours)
    atol = 1e-9 if method == "direct" else 1e-6
    assert_go_alike(ours, theirs, atol, np.argsort(np.arange(count) != star, kind="stable"))
    settings, particles = rs.from_rebound(theirs)
    assert_go_alike(rs.Simulation(settings, particles=particles), theirs, 1e-9)


def test_the_star_goes_first_when_only_an_override_asks_for_whfast():
    ours = rs.Simulation(scenario(SPACE, NO_COLLISIONS), particles=star_and_planets(12))
    assert rs.to_rebound(ours, {"time.integrator": "wh"}).particles[0].m == 1


@pytest.mark.parametrize("tests", [0, 50])
def test_test_particles_and_an_opening_angle_of_zero_keep_their_meaning_in_rebound(tests):
    particles = cloud(100, [9, 9, 9], mass=0.1)
    particles.test = np.arange(100) >= 100 - tests
    settings = scenario(SPACE, NO_COLLISIONS, gravity_softening=0.5, gravity_opening_angle=0.01 if tests else 0.0)
    ours = rs.Simulation(settings, particles=particles)
    assert_go_alike(ours, rs.to_rebound(ours), 1e-6)


def test_test_particles_that_pull_in_rebounds_tree_pull_here_too():
    theirs = rebound_sheet()
    theirs.gravity = "tree"
    assert rs.from_rebound(theirs)[0].gravity.opening_angle == 0.5
    theirs.opening_angle2, theirs.N_active = 1e-6, 10
    with pytest.warns(UserWarning, match="not carried over: N_active"):
        settings, particles = rs.from_rebound(theirs)
    assert_go_alike(rs.Simulation(settings, particles=particles), theirs, 1e-4)


def test_images_that_are_there_for_collisions_alone_pull_on_neither_side():
    settings = scenario(PERIODIC, physics_G=1.0, gravity_method="direct", box_ghost_boxes=[0, 0, 0])
    ours = rs.Simulation(settings.replace({"gravity.softening": 0.5}), particles=cloud(70, [8, 8, 8], mass=0.1))
    theirs = rs.to_rebound(ours)
    assert rs.from_rebound(theirs)[0].box.ghost_boxes == [0, 0, 0]
    assert_go_alike(ours, theirs, 1e-9)


def test_a_least_rebound_speed_is_carried_with_a_warning_either_way_because_it_acts_differently():
    pair = rs.Particles(
        position=[[-0.495, 0, 0], [0.495, 0, 0]], velocity=[[1e-6, 0, 0], [0, 0, 0]], mass=1, radius=0.5
    )
    ours = rs.Simulation(scenario(PERIODIC, PLAIN, collisions_min_rebound_speed=0.1), particles=pair)
    with pytest.warns(UserWarning, match="multiplies minimum_collision_velocity"):
        theirs = rs.to_rebound(ours)
    with pytest.warns(UserWarning, match="multiplies minimum_collision_velocity"):
        rs.from_rebound(theirs)
    ours.run(1)
    theirs.steps(1)
    assert np.diff(ours.gather().velocity[:, 0]) == pytest.approx(0.1)
    assert theirs.particles[1].vx - theirs.particles[0].vx == pytest.approx(0.1 * 0.01, rel=0.01)


@pytest.mark.parametrize(
    ("theirs", "message"),
    [
        ({"gravity": "tree"}, "counts the star's pull twice"),
        ({"gravity": "none"}, "with no gravity"),
        ({"softening": 0.1}, "softens the star's pull"),
        ({"integrator.kernel": "composition"}, "WHFast's kernel"),
        ({"integrator.corrector2": 1}, "WHFast's correctors"),
        ({"boundary": "open", "N_ghost_x": 1}, "ghost boxes along an axis"),
        ({"collision": "line", "collision_resolve": "hardsphere"}, "only if they overlap"),
        ({"collision": "direct", "collision_resolve": "merge", "N_targets": 1}, "N_targets"),
    ],
)
def test_a_setting_that_would_act_otherwise_here_is_named(theirs, message):
    sim = rebound.Simulation()
    sim.integrator, sim.root_size = "whfast", 10.0
    sim.add(m=1)
    sim.add(m=1e-3, a=1)
    for name, value in theirs.items():
        owner, _, name = name.rpartition(".")
        setattr(getattr(sim, owner) if owner else sim, name, value)
    with pytest.warns(UserWarning, match=message):
        rs.from_rebound(sim)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[(f"central.{name}", 0.05) for name in ("j2", "c22", "anomaly", "spin", "mass")],
        *[(key, True) for key in ("central.absorbs", "collisions.tidal_mergers", "collisions.lasting")],
        ("collisions.tangential_restitution", 0.3),
    ],
)
def test_a_setting_that_rebound_will_not_follow_is_named_and_no_other(key, value):
    star = {"central.mass": 1.0, "central.radius": 0.3, "bodies": [{"mass": 1e-9, "radius": 1e-3, "a": 1.0}]}
    ours = rs.Simulation(scenario(SPACE, PLAIN, star, gravity_method="direct", collisions_restitution=0.5))
    with pytest.warns(UserWarning, match=f"^not carried over: {key}$"):
        rs.to_rebound(ours, {key: value})


def test_a_key_that_the_bridge_has_never_heard_of_is_named_once_it_is_in_use():
    class LaterGravity(Gravity):
        drag: float = 0.0

    for drag, named in [(0.0, []), (0.1, ["gravity.drag"])]:
        settings = scenario(SPACE, PLAIN).model_copy(update={"gravity": LaterGravity(drag=drag)})
        assert settings_left_behind(settings, settings) == named
