"""The rubble pile generator, and the diagnostics of a pile."""

import math

import numpy as np
import pytest

import ringsim_mpi as rs
from benchmarks.validation.ice import GRAVEL, MODELS
from benchmarks.validation.piles import PACKING, SHEDDING_RATE, pile
from tests.support import SHEET, alone, bits, everyone

ROUGH = {"collisions.friction": 0.6}


def separations(particles):
    apart = particles.position[:, None] - particles.position
    return apart, np.linalg.norm(apart, axis=2) + 1e3 * np.eye(len(particles))


@pytest.mark.parametrize("radius", [1.0, [0.7, 2.0]])
def test_the_grains_touch_fill_the_ellipsoid_and_are_no_crystal(radius):
    simulation = rs.Simulation(pile("lasting", (13.0, 10.0, 8.0), **{"particles.radius": radius}))
    grains, row = simulation.gather(), simulation.measure()
    (apart, distance), r = separations(grains), grains.radius
    overlap = (r[:, None] + r - distance) / np.minimum(r[:, None], r)
    # Rough spheres need four contacts each to be rigid.
    assert overlap.max() < 0.003 and row["coordination_number"] == (overlap > 0).sum(axis=1).mean() > 4
    assert [row[f"clump_{axis}"] for axis in "abc"] == pytest.approx([13, 10, 8], rel=0.02)
    assert row["clump_mass"] == pytest.approx(grains.mass.sum())

    probes = np.random.default_rng(0).uniform(-0.45, 0.45, (4000, 1, 3)) * [13, 10, 8]
    assert 0.55 < (np.linalg.norm(probes - grains.position, axis=2) < r).any(axis=1).mean() < 0.65
    # Steinhardt's Q₆, by the addition theorem. It is 0.57 for the densest crystal, and 1/√bonds for random ones.
    bonds = (apart / distance[:, :, None])[np.triu(overlap > -0.1)]
    assert math.sqrt(np.polynomial.Legendre.basis(6)(bonds @ bonds.T).mean()) < 0.06


@pytest.mark.parametrize("model", MODELS)
def test_a_rough_pile_that_spins_at_0_45_of_its_shedding_rate_keeps_its_shape(model):
    spin = 0.45 * SHEDDING_RATE
    simulation = rs.Simulation(
        pile(model, (7.0, 6.0, 6.0), **ROUGH, **{"particles.spin": spin, "gravity.method": "direct"})
    )
    made = simulation.measure()
    assert made["clump_spin"] == pytest.approx(spin)
    simulation.run(500)
    before = simulation.measure()
    simulation.run(1100)
    after = simulation.measure()
    for name in ("clump_a", "clump_b", "clump_c", "clump_spin"):
        assert before[name] == pytest.approx(made[name], rel=0.03) and after[name] == pytest.approx(before[name], 2e-3)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("cohesion", "holds"), [(0.0, False), (3000.0, True)])
def test_only_cohesion_holds_a_pile_that_spins_faster_than_it_would_shed(model, cohesion, holds):
    settings = GRAVEL | {"particles.spin": 1.25 * SHEDDING_RATE, "collisions.cohesion": cohesion}
    simulation = rs.Simulation(pile(model, (5.0,) * 3, **settings))
    made = simulation.measure()
    simulation.run(300)
    row = simulation.measure()
    assert ((row["clump_mass"], row["clump_a"]) == pytest.approx((made["clump_mass"], made["clump_a"]), 0.01)) == holds


def test_a_pile_takes_a_place_or_an_orbit_and_turns_in_an_inertial_frame():
    small = {"particles.semi_axes": [4.0] * 3, "particles.spin": [0.1, 0.0, 0.2]}
    placed = rs.Simulation(pile("lasting", **small, **{"particles.position": [1.0, 2.0, 3.0]})).gather()
    assert placed.position.mean(axis=0) == pytest.approx([1, 2, 3])
    assert placed.velocity == pytest.approx(np.cross([0.1, 0.0, 0.2], placed.position - [1, 2, 3]))

    orbit = {"central.mass": 1e9, "particles.a": 2e4, "particles.e": 0.5, "particles.true_anomaly": 180.0}
    grains = rs.Simulation(pile("lasting", **small, **orbit)).gather()[1:]
    assert grains.position.mean(axis=0) == pytest.approx([-3e4, 0, 0], abs=1e-6)
    assert grains.velocity.mean(axis=0) == pytest.approx([0, -math.sqrt(1e9 * (2 / 3e4 - 1 / 2e4)), 0], abs=1e-3)

    in_a_patch = rs.Simulation(pile("lasting", **small, **SHEET))
    assert in_a_patch.measure()["clump_spin"] == pytest.approx(math.hypot(0.1, 0.2))


@pytest.mark.mpi
@pytest.mark.parametrize("model", MODELS)
def test_a_comet_has_the_same_bits_on_any_ranks_and_its_search_stays_near(model):
    settings = rs.Scenario.load("comet-breakup", MODELS[model] | ROUGH | {"particles.radius": 120.0})
    together, single = rs.Simulation(settings), alone(settings)
    together.run(10)
    single.run(10)
    assert (bits(everyone(together)), together.measure()) == (bits(single.gather()), single.measure())
    assert single._stepper.parts.contacts.neighbours.pairs.count() < 8 * len(single.particles)
    assert single.measure()["clump_mass"] == pytest.approx(PACKING * 900 * 4 / 3 * math.pi * 750**3, rel=0.01)


def test_a_run_that_starts_from_a_pile_still_measures_it(tmp_path):
    first = rs.Simulation(pile("lasting", (4.0,) * 3))
    first.save(tmp_path / "pile.h5")
    for later in (rs.Simulation.resume(tmp_path / "pile.h5"), rs.Simulation(first.scenario, particles=first.gather())):
        assert later.measure()["clump_a"] == first.measure()["clump_a"]
    assert rs.analysis.clumps(tmp_path / "pile.h5").semi_axes[0, 0] == first.measure()["clump_a"]


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"particles.semi_axes": [5.0, 5.0, 1.0]}, "semi_axes must be at least"),
        ({"particles.semi_axes": [5.0, 5.0]}, "semi_axes"),
        ({"particles.semi_axes": [1e9] * 3}, "GB of memory"),
        ({"particles.density": 0.0}, "density or a mass"),
        ({"particles.q": 100.0}, "give central.mass"),
        ({"particles.e": 0.5}, "not parts of both"),
        ({"central.mass": 1e9}, "a position or an orbit"),
        ({"box.boundary": "periodic", "box.size": [15.0] * 3}, "wider than box.size"),
    ],
)
def test_a_pile_that_cannot_be_made_is_refused(settings, named):
    with pytest.raises(rs.InputError, match=named):
        rs.Simulation(pile("lasting", **settings))
