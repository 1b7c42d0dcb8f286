"""`Simulation.add` and `remove`."""

import numpy as np
import pytest

import ringsim_mpi as rs
from tests.support import NO_COLLISIONS, SHEET, SMALL_RING, SPACE, alone, bits, cloud, everyone, scenario

RINGS = {
    "lasting": {"collisions.tangential_restitution": 0.5},
    "soft": {"collisions.model": "soft", "collisions.friction": 0.5},
    "event": {"collisions.model": "event", "collisions.tangential_restitution": 0.5, "collisions.orientation": True},
}


def made(kind):
    if kind in RINGS:
        return rs.Simulation(rs.Scenario.load("a-ring", SMALL_RING | RINGS[kind] | {"particles.density": 900.0}))
    settings = scenario(SPACE, NO_COLLISIONS, time_integrator=kind, gravity_method="direct", time_dt=1e-3)
    return rs.Simulation(settings, particles=cloud(40, [5, 5, 5], speed=1.0))


@pytest.mark.mpi
@pytest.mark.parametrize("kind", [*RINGS, "leapfrog_kdk", "hermite"])
def test_taking_particles_out_and_putting_them_back_gives_the_same_bits(kind):
    edited, untouched = made(kind), made(kind)
    edited.run(60)
    copies = everyone(edited)[1::3]
    taken = edited.remove(everyone(edited).id[::3])
    assert bits(edited.remove(copies.id)) == bits(copies)
    assert edited.performance()["particles"] == untouched.performance()["particles"] - len(taken) - len(copies)
    edited.add(copies[::-1])
    assert list(edited.add(taken if edited.rank == 0 else None)) == list(taken.id)
    edited.run(20)
    untouched.run(80)
    assert bits(everyone(edited)) == bits(everyone(untouched)) and edited.measure() == untouched.measure()


@pytest.mark.mpi
@pytest.mark.parametrize("integrator", ["leapfrog_kdk", "hermite"])
def test_the_next_step_feels_what_came_and_not_what_went(integrator, shared_path):
    simulation = made(integrator)
    simulation.run(5)
    simulation.remove([3, 4])
    assert list(simulation.add(rs.Particles(position=[[0.1, 0.2, 0.3]], mass=30.0))) == [40]
    simulation.remove(simulation.add(rs.Particles(position=[[9, 9, 9]])))
    anew = alone(simulation.scenario, particles=everyone(simulation))
    simulation.save(shared_path / "edited.h5")
    resumed = rs.Simulation.resume(shared_path / "edited.h5")
    for each in (simulation, anew, resumed):
        each.run(5)
    assert bits(everyone(simulation)) == bits(anew.gather()) == bits(everyone(resumed))
    assert list(resumed.add(rs.Particles(position=[[9, 9, 9]]))) == [42]


@pytest.mark.mpi
def test_a_particle_added_beyond_the_sheared_edge_enters_where_the_images_now_are():
    simulation = rs.Simulation(scenario(SHEET, physics_G=0.0), particles=cloud(3, [5, 5, 1]))
    simulation.run(10)
    simulation.add(rs.Particles(position=[[11.0, 0, 0]], velocity=[[0, -16.5, 0]]))
    assert simulation.time == pytest.approx(0.1)
    assert everyone(simulation)[3].position == pytest.approx(np.array([[-9.0, 30 * 0.1, 0]]))
    assert everyone(simulation)[3].velocity == pytest.approx(np.array([[0, 13.5, 0]]))


@pytest.mark.mpi
def test_a_newcomers_overlaps_are_eased_or_refused_as_at_the_start():
    event, soft = made("event"), made("soft")
    before = everyone(event)
    with pytest.raises(rs.InputError, match="none was added"):
        event.add(rs.Particles(position=before.position[:1] + 0.1, radius=1.0, mass=1.0))
    assert bits(everyone(event)) == bits(before)
    with pytest.warns(match="eased apart") if soft.rank == 0 else np.errstate():
        soft.add(rs.Particles(position=before.position[:1] + 0.1, radius=3.0, mass=1e5))
    assert soft.measure()["max_overlap"] <= soft.scenario.collisions.overlap


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("remove", [1, 99], "no particle with the id 99"),
        ("remove", [0], "central body"),
        ("remove", [True, False], "whole numbers"),
        ("remove", rs.Particles(position=[[2, 0, 0]]), "whole numbers .* not Particles"),
        ("remove", [[1], [1, 2]], "whole numbers"),
        ("remove", [1, 2**64], "no particle with the id 18446744073709551616"),
        ("add", rs.Particles(position=[[2, 0, 0]], id=[1]), "the id 1 would belong to two"),
        ("add", rs.Particles(position=[[np.nan, 0, 0]]), "must be a finite number"),
        ("add", rs.Particles(position=[[9, 0, 0]]), "outside the open box"),
        ("add", rs.Particles(position=[[2, 0, 0]], spin=1.0), "no spins"),
        ("add", [[2, 0, 0]], "needs Particles"),
    ],
)
def test_a_bad_edit_changes_nothing(method, argument, message):
    box = {"box.boundary": "open", "box.size": [10.0] * 3, "central.mass": 1.0, "bodies": [{"a": 1.0}]}
    simulation = rs.Simulation(scenario(SPACE, box))
    before = bits(everyone(simulation))
    with pytest.raises(rs.InputError, match=message):
        getattr(simulation, method)(argument)
    assert bits(everyone(simulation)) == before


@pytest.mark.mpi
def test_the_highest_ids_are_told_apart_and_none_is_made_beyond_them():
    simulation, ids = made("leapfrog_kdk"), 2**63 - 1 - np.arange(3)
    simulation.add(rs.Particles(position=9 * np.eye(3), id=ids))
    assert simulation.remove(ids[1:2].astype(np.uint64)).id.tolist() == [2**63 - 2]
    with pytest.raises(rs.InputError, match="ids end at 2\\^63 - 1"):
        simulation.add(rs.Particles(position=[[9, 9, 9]]))
    assert everyone(simulation).id[40:].tolist() == [2**63 - 3, 2**63 - 1]
