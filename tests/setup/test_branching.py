"""A run that starts from another's state is the run that was asked for, or is refused by the key's name."""

import math
import warnings

import numpy as np
import pytest

import ringsim_mpi as rs
from ringsim_mpi.scenario.messages import dotted_keys
from tests.support import SHEET, SPACE, accelerations, alone, bits, everyone, ringsim, scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*none is added", "ignore:particles overlapped")

RING = {"particles.generator": "ring_patch", "particles.radius": 0.4, "particles.mass": 0.02}
PATCH = SHEET | RING | {"particles.optical_depth": 0.3, "collisions.restitution": 0.5}
MOONLET = {"moonlet.radius": 2.0, "moonlet.mass": 8.0}
PLANET = SPACE | {"central.mass": 1.0, "central.radius": 0.3, "gravity.method": "direct", "collisions.restitution": 0.5}
PLANET |= {"bodies": [{"mass": 1e-3, "a": 1.0}, {"mass": 1e-4, "a": 2.0}]}
WAYS = ["file", "read_snapshot", "gather"]


class State:
    def __init__(self, settings, path, steps=23):
        self.simulation, self.path = rs.Simulation(scenario(settings)), path
        self.simulation.run(steps)
        self.simulation.save(path)
        self.particles = everyone(self.simulation)

    def branch(self, way, changes):
        settings = self.simulation.scenario.replace(changes)
        if way == "file":
            return rs.Simulation(settings.replace({"particles.file": self.path}))
        state = self.simulation.gather() if way == "gather" else rs.read_snapshot(self.path).particles
        return rs.Simulation(settings, particles=state)


def random_velocities(particles, omega):
    return particles.velocity + np.outer(particles.position[:, 0], [0, 1.5 * omega, 0])


@pytest.mark.mpi
@pytest.mark.parametrize("way", WAYS)
def test_another_omega_keeps_places_random_velocities_and_images(way, shared_path):
    state = State(PATCH, shared_path / "state.h5")
    new = state.branch(way, {"physics.omega": 0.7})
    now = everyone(new)
    assert np.array_equal(now.position, state.particles.position) and new.scenario.physics.omega_z == 0.7
    assert random_velocities(now, 0.7) == pytest.approx(random_velocities(state.particles, 1.0), abs=1e-13)
    state.simulation._space.discard_trees()  # Trees that were kept would have other errors than the new run's.
    assert accelerations(new) == pytest.approx(accelerations(state.simulation), abs=1e-6)


@pytest.mark.parametrize("changes", [{"physics.omega": 0.7}, {"box.nonlinearity": 0.3}, MOONLET, {"seed": 5}])
def test_a_file_and_particles_give_the_same_bits(changes, tmp_path):
    state = State(PATCH, tmp_path / "state.h5")
    file, *others = (state.branch(way, changes) for way in WAYS)
    for other in others:
        assert bits(other.gather()) == bits(file.gather()) and other.scenario.box == file.scenario.box


@pytest.mark.mpi
@pytest.mark.parametrize("way", WAYS)
def test_a_moonlet_is_put_into_a_settled_patch_with_its_place_cleared(way, shared_path):
    state = State(PATCH, shared_path / "state.h5")
    new = state.branch(way, MOONLET | {"moonlet.fixed": True})
    now, old = everyone(new), state.particles
    assert (now.id[0], now.radius[0], now.mass[0], *now.position[0], *now.velocity[0]) == (0, 2, 8, *[0] * 6)
    clear = old.position[np.hypot(*old.position[:, :2].T) > 2.4]
    assert 0 < len(clear) < len(old) and sorted(map(tuple, now.position[1:])) == sorted(map(tuple, clear))
    single = alone(new.scenario.replace({"particles.file": state.path}))
    new.run(5)
    single.run(5)
    assert bits(everyone(new)) == bits(single.gather())


@pytest.mark.mpi
def test_a_moonlet_can_grow_be_pinned_and_be_taken_out(shared_path):
    state = State(PATCH | MOONLET, shared_path / "state.h5")
    old = state.particles
    assert bits(everyone(state.branch("file", {}))) == bits(old)

    grown = everyone(state.branch("file", {"moonlet.radius": 3.0, "moonlet.mass": 20.0}))
    is_clear = np.linalg.norm(old.position - old.position[0], axis=1) >= 3.4
    assert (grown.radius[0], grown.mass[0], list(grown.id[1:])) == (3, 20, list(old.id[is_clear]))

    pinned = everyone(state.branch("gather", {"moonlet.fixed": True}))
    near = np.flatnonzero(np.abs(old.position[:, :2]).max(axis=1) < 5)[1:]
    assert old.position[0, 0] and not pinned.position[0].any()
    moved = pinned.position[np.isin(pinned.id, old.id[near]), :2]
    assert moved == pytest.approx(old.position[near, :2] - old.position[0, :2])

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        without = state.branch("file", {"moonlet": None})
    assert bits(everyone(without)) == bits(old[1:])
    assert ["taken out" in str(warning.message) for warning in said] == [True] * (without.rank == 0)


def test_a_table_gets_its_moonlet_unless_particle_0_is_one():
    table = rs.Particles(position=[[5, 0, 0], [1, 0, 0], [-5, 0, 0]], radius=0.1, mass=0.01)
    settings = scenario(SHEET, MOONLET, collisions_restitution=0.5)
    added = rs.Simulation(settings, particles=table).gather()
    assert (list(added.id), list(added.position[:, 0]), added.mass[0]) == ([0, 2, 3], [0, -5, 5], 8)
    table.radius[0] = 2.0
    with pytest.warns(UserWarning, match="keeps its radius of 2 and mass of 0.01"):
        assert bits(rs.Simulation(settings, particles=table).gather()) == bits(table)
    with pytest.raises(rs.InputError, match="give it the id 0"):
        rs.Simulation(settings, particles=rs.Particles(position=table.position, radius=[0.1, 2, 0.1]))


@pytest.mark.mpi
@pytest.mark.parametrize("way", WAYS)
def test_the_central_body_takes_its_new_radius_and_marks(way, shared_path):
    state = State(PLANET | {"central.collisionless": True}, shared_path / "state.h5")
    now = everyone(state.branch(way, {"central.radius": 0.5, "central.collisionless": False}))
    assert (now.radius[0], now.collisionless[0]) == (0.5, False)
    state = State(PLANET, shared_path / "state.h5")
    assert list(everyone(state.branch(way, {"central.collisionless": True})).collisionless) == [True, False, False]


@pytest.mark.parametrize("way", WAYS)
def test_a_turning_figure_goes_on_from_where_it_was(way, tmp_path):
    state = State(PLANET | {"central.c22": 0.1, "central.anomaly": 0.1, "central.spin": 4.0}, tmp_path / "state.h5")
    new = state.branch(way, {})
    assert new.scenario.central.long_axis == pytest.approx(math.degrees(4 * 0.23))
    new.run(50)
    state.simulation.run(50)
    assert new.gather().position == pytest.approx(state.simulation.gather().position, abs=1e-12)


def test_what_a_script_has_converted_itself_is_not_converted_again(tmp_path):
    state = State(PATCH, tmp_path / "state.h5")
    particles, settings = state.simulation.gather(), state.simulation.scenario
    particles.velocity[:, 1] += 0.45 * particles.position[:, 0]
    with pytest.warns(UserWarning, match="physics.omega"):
        new = rs.Simulation(settings.replace({"physics.omega": 0.7}), particles=particles)
    assert bits(new.gather()) == bits(particles)
    assert new.scenario.box.shear_offset == pytest.approx(-1.5 * 20 * 0.23)

    half = state.particles[np.abs(state.particles.position[:, 1]) < 4]
    with pytest.warns(UserWarning, match="box.size"):
        assert len(rs.Simulation(settings.replace({"box.size": [20.0, 8.0]}), particles=half).gather()) == len(half)


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:the state's mean flow")
@pytest.mark.parametrize("way", WAYS)
def test_nor_is_what_it_has_converted_within_the_simulation(way, shared_path):
    state = State(PATCH, shared_path / "state.h5")
    own = state.simulation.particles
    own.velocity[:, 1] += 0.45 * own.position[:, 0]
    state.simulation.save(state.path)
    assert bits(everyone(state.branch(way, {"physics.omega": 0.7}))) == bits(everyone(state.simulation))


def test_the_same_ring_flows_into_a_run_from_a_file_and_goes_on_doing_so_after_a_restart(tmp_path):
    state = State(PATCH | {"box.inflow": True}, tmp_path / "state.h5")
    file, gathered = state.branch("file", {}), state.branch("gather", {})
    file.run(20)
    file.save(tmp_path / "later.h5")
    resumed = rs.Simulation.resume(tmp_path / "later.h5")
    resumed.run(20)
    gathered.run(40)
    assert bits(resumed.gather()) == bits(gathered.gather())
    with pytest.raises(rs.InputError, match=r"box\.inflow = true needs"):
        rs.Simulation(file.scenario, particles=rs.Particles(**state.particles.arrays()))


def test_a_breathing_box_that_is_squeezed_at_once_is_warned_of(tmp_path):
    state = State(PATCH | {"box.nonlinearity": 0.5, "time.dt": 0.1}, tmp_path / "state.h5", steps=31)
    with pytest.warns(rs.RingsimWarning, match="3 times as wide"):
        state.branch("file", {})


def test_one_kicked_particle_does_not_stop_the_conversion(tmp_path):
    state = State(PATCH, tmp_path / "state.h5")
    state.particles.velocity[0, 1] += 3
    new = rs.Simulation(state.simulation.scenario.replace({"physics.omega": 0.7}), particles=state.particles)
    assert random_velocities(new.gather(), 0.7) == pytest.approx(random_velocities(state.particles, 1.0), abs=1e-13)


def test_a_state_remembers_its_generator_through_a_later_run(tmp_path):
    second = State(PATCH, tmp_path / "state.h5").branch("file", {})
    rs.Simulation(scenario(PATCH), particles=second.gather())
    with pytest.raises(rs.InputError, match=r"particles\.mass cannot change"):
        rs.Simulation(scenario(PATCH, particles_mass=0.03), particles=second.gather())


def test_a_cloud_is_not_folded_into_a_box_that_is_too_small(tmp_path):
    with pytest.raises(rs.InputError, match=r"box\.boundary"):
        State(PLANET, tmp_path / "state.h5").branch(
            "file",
            {
                "central": None,
                "bodies": None,
                "time.integrator": None,
                "box": None,
                "box.boundary": "periodic",
                "box.size": [1.0] * 3,
            },
        )


def test_the_run_command_starts_from_a_snapshot_and_its_settings(tmp_path):
    state = State(PATCH | {"output.plots": False}, tmp_path / "state.h5")
    ringsim("run", state.path, "--set", "physics.omega=0.7", "--steps", 0, "--output", tmp_path / "run")
    first = rs.read_snapshot(tmp_path / "run" / "snapshot_00000000.h5")
    assert bits(first.particles) == bits(state.branch("gather", {"physics.omega": 0.7}).gather())
    with pytest.raises(rs.InputError, match=r"particles\.file"):
        rs.Scenario.load(state.path)


# Every key of the schema stands below, with a value that differs from the state's.

DISC = SPACE | {"central.mass": 1.0, "gravity.method": "direct", "collisions.model": "none"}
DISC |= {"particles": {"generator": "disc", "count": 8, "radius": 0.01, "mass": 1e-9}}
DISC |= {"particles.inner_radius": 1.0, "particles.outer_radius": 2.0}
GAS = SPACE | {"box.boundary": "periodic", "box.size": [4.0] * 3, "collisions.restitution": 0.5}
GAS |= {"particles": {"generator": "gas", "radius": 0.4, "mass": 1.0, "packing_fraction": 0.1}}
GALAXIES = SPACE | {"particles": {"generator": "galaxies", "count": 8, "separation": 9.0, "pericentre": 2.0}}
PLACED = PLANET | {"bodies": [{"mass": 1e-3, "position": [1.0, 0, 0]}]}
PILE = {"particles.generator": "rubble_pile", "particles.semi_axes": [2.0] * 3, "particles.radius": 1.0}
PILE |= {"particles.density": 1e-3, "collisions.lasting": True, "collisions.restitution": 0.5}
STATES = {"patch": PATCH, "planet": PLANET, "placed": PLACED, "disc": DISC, "gas": GAS, "galaxies": GALAXIES}
STATES |= {"pile": PLANET | PILE | {"particles.q": 50.0}, "lone pile": SPACE | PILE}
STATES["orbiting"] = PATCH | MOONLET | {"moonlet": {"fixed": True, "radial_amplitude": 1.0, "vertical_amplitude": 2.0}}
STATES |= {"moonlet": PATCH | MOONLET, "moon": PATCH | {"moon.mass": 1e3, "moon.distance": 200.0}}


def table(name, **values):
    return {f"{name}.{key}": value for key, value in values.items()}


# The state stays as it is, and the run is that of the same particles made by hand.
NEW_RULES = {
    "patch": {"seed": 7}
    | table("physics", G=2.0, omega_z=2.0)
    | table("box", boundary="none", root_boxes=[2, 2], ghost_boxes=[2, 1], inflow=True, rebalance_every=5)
    | table("time", steps_per_orbit=300.0, dt=0.02, orbits=1.0, steps=9, end=2.0, until_steady=0.1)
    | table("gravity", method="direct", opening_angle=0.5, quadrupole=True, softening=0.1, precision="double")
    | table("gravity", far_field=True, every=2, mutual=False)
    | table("time", adaptive=True, refinement=2)
    | table("collisions", model="none", search="sweep", detection="trajectory", lasting=False, restitution=0.3)
    | table("collisions", tidal_mergers=False, fragment_radius=0.4, tangential_restitution=1.0, friction=0.0)
    | table("collisions", min_rebound_speed=0.1, initial_overlaps="separate", orientation=False, spring="lewis")
    | table("collisions", damping="by_speed", overlap=0.1, impact_speed=1.0, steps_per_contact=9.0)
    | table("collisions", substeps=False, blend=0.1, shape_parameter=0.7, stiffen=False)
    | table("output", snapshot_every=3, diagnostics_every=3, checkpoint_minutes=1.0, nu_grav_cutoff=3.0)
    | table("output", accelerations=True, plots=False),
    "planet": table("central", j2=0.01, c22=0.01, anomaly=0.1, spin=1.0, long_axis=30.0)
    | {"box.sectors": 4, "time.integrator": "leapfrog"},
    "galaxies": {"collisions.elastic_speed": 0.1},
}
# These need a second key beside them.
NEW_RULES_IN_COMPANY = {
    "time.tolerance": ("planet", {"time.tolerance": 0.1, "time.integrator": "leapfrog_kdk"}),
    "central.absorbs": ("planet", {"central.absorbs": True}),
    "collisions.lasting": ("patch", {"collisions.lasting": True, "collisions.initial_overlaps": "separate"}),
    **{
        f"collisions.{key}": (
            "lone pile",
            table("collisions", model="soft", friction=0.5, impact_speed=1.0, **{key: 0.5}),
        )
        for key in ("cohesion", "rolling_friction", "twisting_friction", "tangential_stiffness")
    },
}
# The state changes, as the function says.
CARRIED_OUT = {
    "physics.omega": ("patch", 0.5, lambda p, _: np.polyfit(*[p.position[:, 0], p.velocity[:, 1]], 1)[0] > -0.8),
    "box.nonlinearity": ("patch", 0.5, lambda p, _: np.abs(p.position[:, 0]).max() <= 5),
    "box.shear_offset": ("patch", 1.0, lambda _, new: new.scenario.box.shear_offset == 1),
    "moon.mass": ("moon", 2e3, lambda _, new: new.measure()["wake_amplitude"] == pytest.approx(0.11198)),
    "moon.distance": ("moon", 100.0, lambda _, new: new.measure()["wake_amplitude"] == pytest.approx(0.22396)),
    "moonlet.radius": ("moonlet", 2.5, lambda p, _: p.radius[0] == 2.5),
    "moonlet.mass": ("moonlet", 9.0, lambda p, _: p.mass[0] == 9),
    "moonlet.density": ("moonlet", 3.0, lambda p, _: p.mass[0] == pytest.approx(32 * math.pi)),
    "moonlet.fixed": ("moonlet", True, lambda p, _: not p.position[0].any()),
    "moonlet.radial_amplitude": ("moonlet", 1.5, lambda p, _: p.position[0, 0] == -1.5),
    "moonlet.vertical_amplitude": ("moonlet", 1.5, lambda p, _: p.velocity[0, 2] == 1.5),
    "moonlet.radial_phase": ("orbiting", 180.0, lambda p, _: p.position[0, 0] == 1),
    "moonlet.vertical_phase": ("orbiting", 90.0, lambda p, _: p.position[0, 2] == 2),
    "box.gap": ("patch", [-3.0, 3.0], lambda p, _: np.abs(4 * p.position[:, 0] + 2 * p.velocity[:, 1]).min() >= 3),
    "central.radius": ("planet", 0.4, lambda p, _: p.radius[0] == 0.4),
    "central.collisionless": ("planet", True, lambda p, _: p.collisionless[0]),
}
REFUSED = {
    "patch": {"box.size": [30.0, 16.0]}
    | table("particles", radius=0.3, size_exponent=2.0, density=1.0, mass=1.0, hill_ratio=0.5, optical_depth=0.2)
    | table("particles", surface_density=0.1, velocity_dispersion=0.1, scale_height=0.1),
    "planet": {"physics.G": 2.0, "central.mass": 2.0, "central.id": 1}
    | table("bodies.1", mass=0.1, radius=0.1, test=True, collisionless=True, primary=0, a=3.0, q=3.0, e=0.1)
    | table("bodies.1", inclination=1.0, ascending_node=1.0, argument_of_pericentre=1.0)
    | table("bodies.1", true_anomaly=1.0, mean_anomaly=1.0, elements="osculating"),
    "placed": table("bodies.0", position=[2.0, 0, 0], velocity=[0, 1.0, 0]),
    "disc": table("particles", count=9, surface_exponent=2.0, inner_radius=1.5, outer_radius=3.0, eccentricity=0.1)
    | table("particles", inclination=1.0, test=True),
    "pile": table("particles", semi_axes=[3.0] * 3, spin=0.1, a=60.0, q=60.0, e=0.1, ascending_node=1.0)
    | table("particles", argument_of_pericentre=1.0, true_anomaly=1.0, mean_anomaly=1.0, elements="osculating"),
    "lone pile": table("particles", position=[1.0, 0, 0], velocity=[1.0, 0, 0]),
    "gas": table("particles", packing_fraction=0.2, temperature=2.0),
    "galaxies": table("particles", total_mass=2.0, scale_radius=2.0, separation=8.0, pericentre=1.0, tilts=[9.0, 9.0]),
}
# These say where particles come from, and how a text table is read.
SOURCES = set(table("particles", file=0, generator=0, columns=0, decimal=0, skip_lines=0, tile=0))
# These stand for other keys, which take their place before a run starts.
SOURCES |= {"chosen", "physics.planet", "physics.distance", "box.toomre_wavelengths"}


def listed(groups):
    return [(name, key, value) for name, changes in groups.items() for key, value in changes.items()]


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    with warnings.catch_warnings(action="ignore"):
        return {name: State(settings, folder / f"{name}.h5", steps=3) for name, settings in STATES.items()}


def test_every_key_of_the_schema_has_a_rule():
    keys = {key for _, key, _ in listed(NEW_RULES) + listed(REFUSED)} | {*NEW_RULES_IN_COMPANY, *CARRIED_OUT, *SOURCES}
    assert {key.replace(".0.", ".").replace(".1.", ".") for key in keys} == set(dotted_keys(rs.Scenario))


@pytest.mark.filterwarnings("ignore")
def test_new_rules_of_motion_hold_as_they_would_for_the_same_particles_made_by_hand(states):
    for name, changes in [*((name, {k: v}) for name, k, v in listed(NEW_RULES)), *NEW_RULES_IN_COMPANY.values()]:
        state = states[name]
        branch = state.branch("gather", changes)
        for key, value in changes.items():
            section, _, part = key.rpartition(".")
            assert getattr(getattr(branch.scenario, section, branch.scenario), part) == value, key
        by_hand = rs.Simulation(branch.scenario, particles=rs.Particles(**state.particles.arrays()))
        assert bits(branch.gather()) == bits(by_hand.gather()), changes
        assert np.array_equal(accelerations(branch), accelerations(by_hand)), changes


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("way", WAYS)
def test_settings_that_describe_the_state_are_carried_out(way, states):
    for key, (name, value, holds) in CARRIED_OUT.items():
        state = states[name]
        branch = state.branch(way, {key: value})
        assert holds(branch.gather(), branch) and not holds(state.particles, state.simulation), key


@pytest.mark.parametrize("way", WAYS)
def test_all_other_changes_are_refused_by_name(way, states):
    for name, key, value in listed(REFUSED):
        state = states[name]
        with pytest.raises(rs.InputError, match="bodies" if key.startswith("bodies") else key):
            if way == "file":
                rs.Simulation(state.simulation.scenario.replace({"particles.file": state.path, key: value}))
            else:
                state.branch(way, {key: value})
    with pytest.raises(rs.InputError, match=r"particles\.generator"):
        states["galaxies"].branch("gather", {"particles.generator": "plummer", "particles.count": 8})
