"""Cohesion, rolling friction and twisting friction, with soft and with lasting contacts."""

import math
import warnings

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation import ice
from benchmarks.validation.ice import ALONE, GRAVEL, MODELS
from benchmarks.validation.piles import pile
from ringsim_mpi.parallel.world import connect
from tests.support import PLAIN, SPACE, alone, bits, everyone, scenario

both_models = pytest.mark.parametrize("model", MODELS)
GAS = {"box.boundary": "periodic", "box.size": [10.0] * 3, "box.root_boxes": [2, 2, 2]}
GAS |= {"particles": {"generator": "gas", "packing_fraction": 0.2, "radius": [0.3, 0.5], "density": 1.0}}


@both_models
def test_a_pair_parts_at_the_cohesive_pressure_times_the_contact_area(model):
    assert ice.pull_off(model) == pytest.approx(1, abs=0.02)


@both_models
def test_a_sphere_rests_rolls_and_twists_on_a_slope_as_the_closed_forms_say(model):
    assert list(ice.rolling(model).values()) == pytest.approx([1] * 4, abs=0.02)


def test_soft_spheres_stick_below_the_speed_of_a_damped_spring_under_a_constant_pull():
    assert ice.soft_sticking(0.8) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("dt", [0.01, 0.5])
def test_lasting_spheres_stick_if_the_rebound_cannot_do_the_work_of_the_range_whatever_the_step(dt):
    work = 2.0 * 2e-3
    assert ice.sticking_speed("lasting", 2.0, **{"time.dt": dt}) == pytest.approx(math.sqrt(2 * work) / 0.5, rel=0.05)


@both_models
def test_a_bond_holds_a_pair_that_whirls_and_the_virial_counts_its_pull(model):
    simulation = ice.pair(model, 1.0, gap=-1e-5)
    own, rate, mass = simulation.particles, 0.3, ice.MASSES.prod() / ice.MASSES.sum()
    own.velocity[:] = np.cross([0, 0, rate], own.position - [2.5, 0, 0])
    simulation.run(200)
    simulation.measure()
    simulation.run(500)
    since, _ = simulation._stepper.parts.sampler._contacts_since_last_row(simulation.time, False)
    end = simulation.gather()
    distance, speed = (np.linalg.norm(np.diff(each, axis=0)) for each in (end.position, end.velocity))
    assert distance == pytest.approx(3, abs=1e-3) and simulation.measure()["coordination_number"] == 1
    assert since.virial / 5.0 == pytest.approx(-mass * speed**2, rel=0.01)


def crowd_that_turns():
    """Unequal grains, with random spins, that fall toward each other and stick."""
    grains = {"generator": "rubble_pile", "semi_axes": [5.0, 4.0, 4.0], "radius": [0.7, 1.4], "density": 1.0}
    start = rs.Simulation(scenario(ALONE, MODELS["lasting"], particles=grains)).gather()
    spin, velocity = np.random.default_rng(3).normal(size=(2, len(start), 3))
    velocity = 0.05 * velocity - 0.1 * start.position
    return rs.Particles(
        position=1.03 * start.position, velocity=velocity, spin=spin, mass=start.mass, radius=start.radius
    )


@both_models
@pytest.mark.parametrize("cohesion", [0.0, 300.0])
def test_the_laws_keep_angular_momentum_and_book_all_the_energy_that_they_take(model, cohesion):
    settings = scenario(ALONE, MODELS[model], GRAVEL, collisions_cohesion=cohesion, collisions_impact_speed=3.0)
    simulation, rows = rs.Simulation(settings, particles=crowd_that_turns()), []
    first = simulation.measure()
    simulation.run(400, callback=lambda s: rows.append(s.measure()), every=10)
    easing = 0.01 if model == "lasting" else 1e-9  # Each is about 30. Easing a lasting overlap changes it slightly.
    for axis in "xyz":
        assert rows[-1][f"angular_momentum_{axis}"] == pytest.approx(first[f"angular_momentum_{axis}"], abs=easing)
    assert max(row["energy"] for row in rows) < first["energy"] * (1 + 1e-9)
    assert rows[-1]["rotational_energy"] < 0.5 * first["rotational_energy"]
    assert rows[-1]["energy"] + rows[-1]["dissipated"] == pytest.approx(first["energy"], rel=0.01)
    assert (rows[-1]["coordination_number"] > 1.5) == (cohesion > 0)


@both_models
def test_a_sphere_that_bounces_loses_the_spin_that_the_couple_can_take(model):
    """It twists about the normal and slides not at all, so only twisting friction acts."""
    settings = GRAVEL | {"collisions.restitution": 1.0, "collisions.twisting_friction": 0.2}
    simulation = ice.pair(model, 0.0, gap=0.0137, speed=1.0, **settings)
    simulation.particles.spin[0] = [50.0, 0.0, 0.0]
    simulation.run(30)
    impulse, lever = 2 * ice.MASSES.prod() / ice.MASSES.sum(), ice.SHAPE * ice.RADII.prod() / ice.RADII.sum()
    inertia = 0.4 * ice.MASSES * ice.RADII**2
    gained = (simulation.gather().spin[:, 0] - [50.0, 0.0]) * inertia
    assert gained == pytest.approx(0.2 * lever * impulse * np.array([-1, 1]), rel=0.01)


def test_a_stuck_soft_contact_gives_as_its_tangential_stiffness_says():
    """On a slope, a sphere that cannot roll is carried down it by its tangential spring and its rolling one."""
    moved = []
    for share in (0.25, 1.0):
        simulation = ice.on_a_floor("soft", 0.1, **{"collisions.tangential_stiffness": share})
        simulation.run(400)
        moved.append(simulation.gather().position[1, 0])
    stiffness = 50.0**2 * 0.5 * (1 + (math.log(0.5) / math.pi) ** 2)
    assert moved[0] - moved[1] == pytest.approx(math.sin(math.atan(0.1)) / stiffness * (4 - 1), rel=0.02)


@both_models
def test_a_sphere_that_rests_on_a_slope_neither_creeps_nor_dissipates(model):
    simulation = ice.on_a_floor(model, 0.2)
    simulation.run(500)
    place, lost = simulation.gather().position[1], simulation.measure()["dissipated"]
    simulation.run(500)
    assert simulation.gather().position[1] == pytest.approx(place, abs=1e-6)
    assert simulation.measure()["dissipated"] == pytest.approx(lost, abs=1e-5)


@pytest.mark.parametrize("dt", [0.004, 0.002])
def test_a_band_that_bonds_hold_rigid_has_no_viscosity(dt):
    """Its velocities are half a step out of time. Taken as they are, they would give it the viscosity `bias`."""
    position = [(x, y, 0.0) for x in np.arange(-4.0, 5.0, 2.0) for y in np.arange(-9.0, 10.0, 2.0)]
    sheet = {"physics.omega": 1.0, "box.size": [40.0, 20.0], "time.dt": dt, "collisions.cohesion": 1e3}
    band = rs.Particles(position=position, radius=1.0, mass=1.0)
    simulation = rs.Simulation(scenario(ALONE, MODELS["lasting"], GRAVEL, sheet), particles=band)
    simulation.run(300)
    simulation.measure()
    simulation.run(100)
    row = simulation.measure()
    bias = 2 / 3 * row["sigma_y"] ** 2 * dt
    assert abs(row["nu_trans"] + row["nu_coll"]) < 0.05 * bias


@pytest.mark.mpi
def test_a_step_that_is_too_long_for_the_bonds_draws_a_warning_which_names_one_that_is_not():
    def warned(model, **settings):
        sticky = pile(model, (4.0,) * 3, **GRAVEL | {"collisions.cohesion": 4000.0} | settings)
        with warnings.catch_warnings(record=True, action="always") as caught:
            rs.Simulation(sticky)
        return connect().broadcast([str(each.message) for each in caught])

    (message,) = warned("lasting")
    assert message.endswith("break too soon: lower time.dt to 0.002, or set time.adaptive = true")
    assert warned("lasting", **{"time.dt": 0.002}) == warned("lasting", **{"collisions.cohesion": 1000.0}) == []
    assert warned("soft") == warned("lasting", **{"time.adaptive": True}) == []


@pytest.mark.mpi
@both_models
def test_a_sticky_gravel_has_the_same_bits_on_any_ranks_and_threads_and_after_a_restart(model, tmp_path):
    settings = scenario(ALONE, MODELS[model], GRAVEL, GAS, collisions_cohesion=1e5, collisions_impact_speed=40.0)
    settings, path = settings.replace({"box.size": [18.0] * 3}), connect().broadcast(tmp_path / "state.h5")
    together, single = rs.Simulation(settings, threads=2), alone(settings, threads=1)
    together.run(40)
    together.save(path)
    together = rs.Simulation.resume(path, threads=2)
    single.run(40)
    assert together.measure() == single.measure()
    together.run(15)
    single.run(15)
    row = together.measure()
    assert (bits(everyone(together)), row) == (bits(single.gather()), single.measure())
    assert row["coordination_number"] > 0.5


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        *(
            ({"collisions.model": model, "collisions.cohesion": 1.0}, "cohesion needs")
            for model in ("hard", "event", "merge")
        ),
        (GRAVEL | {"collisions.tangential_restitution": 0.5}, "rolling_friction needs collisions.model"),
        (MODELS["lasting"] | {"collisions.tangential_stiffness": 1.0}, "tangential_stiffness needs"),
        ({"collisions.lasting": True, "collisions.rolling_friction": 1.0}, "rolling_friction needs rough spheres"),
        (MODELS["soft"] | {"collisions.twisting_friction": 1.0}, "twisting_friction needs sliding friction"),
        (MODELS["soft"] | {"collisions.cohesion": 1.0, "collisions.blend": 0.1}, "collisions.blend"),
        (
            MODELS["soft"] | {"collisions.cohesion": 1.0, "time.integrator": "hermite", "gravity.method": "direct"},
            "hermite",
        ),
        (MODELS["soft"] | {"collisions.cohesion": -1.0}, "cohesion"),
        (MODELS["soft"] | {"collisions.shape_parameter": 0.0}, "shape_parameter"),
    ],
)
def test_a_law_that_a_model_cannot_carry_is_refused_by_name(settings, named):
    with pytest.raises(rs.InputError, match=named):
        scenario(SPACE, PLAIN, settings)
