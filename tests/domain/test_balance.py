"""Cutting the curve of root boxes again during a run."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ringsim_mpi as rs
from ringsim_mpi.domain.balance import even_out
from ringsim_mpi.parallel.meter import Meter
from tests.run.runs import resume, start
from tests.support import PERIODIC, SMALL_RING, alone, bits, everyone, last_snapshot, scenario


def least_possible(work, ranks):
    """The busiest rank's work, by trying every cut."""

    @functools.cache
    def best(first, ranks):
        if ranks == 1:
            return sum(work[first:])
        ends = range(first + 1, len(work) - ranks + 2)
        return min(max(sum(work[first:end]), best(end, ranks - 1)) for end in ends)

    return best(0, ranks)


@given(work=st.lists(st.integers(1, 30).map(lambda n: n**3), min_size=1, max_size=25), share=st.floats(0, 1))
def test_new_cuts_give_every_rank_a_root_box_and_are_nearly_the_best_possible(work, share):
    ranks = 1 + int(share * (len(work) - 1))
    cuts = np.append(np.arange(ranks), len(work))
    even_out(np.cumsum([0, *work]), cuts, np.empty_like(cuts))
    assert (cuts[0], cuts[-1], len(cuts)) == (0, len(work), ranks + 1) and np.diff(cuts).min() >= 1
    assert np.add.reduceat(work, cuts[:-1]).max() <= 1.0301 * least_possible(work, ranks)


CASES = {
    "lasting": ("a-ring", SMALL_RING | {"collisions.tangential_restitution": 0.5, "gravity.far_field": True}),
    "soft": ("a-ring", SMALL_RING | {"collisions.model": "soft", "collisions.friction": 0.5}),
    "swept": ("a-ring", SMALL_RING | {"collisions.lasting": False, "collisions.search": "sweep"}),
    "inflow": ("propeller", {"box.size": [100.0, 200.0], "box.root_boxes": [2, 8], "moonlet.radius": 8.0}),
    "remembering": ("galaxy-collision", {"particles.count": 1000, "time.integrator": "leapfrog_kdk"}),
    "sectors": ("narrow-ring", {"particles.count": 2000}),
}


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES)
def test_any_cuts_at_any_rebuild_give_the_same_bits(case, comm):
    settings = rs.Scenario.load(*CASES[case])
    moving, single = rs.Simulation(settings.replace({"box.rebalance_every": 0})), alone(settings)
    domain, random, cuts_made = moving._space.domain, np.random.default_rng(0), set()

    def count_any_work(_):
        domain.work.ints[:] = 10 ** random.integers(0, 5, comm.size)[comm.rank]
        domain.is_due_to_cut = True
        cuts_made.add(tuple(domain.cuts))

    moving.run(33, callback=count_any_work)
    single.run(33)
    assert (len(cuts_made) > 1) == (comm.size > 1)
    assert bits(everyone(moving)) == bits(single.gather())
    assert moving.measure() == single.measure()


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(("every", "is_even"), [(0, False), (5, True), ("auto", True)])
def test_the_cuts_follow_the_contacts_and_not_the_particles_alone(comm, every, is_even):
    """On the left, spheres at rest stand in rows that touch. On the right they are smaller."""
    places = (np.indices((20, 20, 8)).reshape(3, -1).T + 0.5) / 2 - [5, 5, 2]
    lattice = rs.Particles(position=places, mass=1.0, radius=np.where(places[:, 0] < 0, 0.249, 0.1))
    simulation = rs.Simulation(
        scenario(PERIODIC, box_root_boxes=[10, 10, 1], box_rebalance_every=every), particles=lattice
    )
    simulation.run(40)
    work = comm.allgather(np.where(simulation.particles.position[:, 0] < 0, 4 + 3 * 5.6, 4).sum())
    assert (max(work) < 1.1 * np.mean(work)) == is_even


@pytest.mark.mpi
def test_root_boxes_follow_a_pile_in_orbit_also_across_a_restart(comm, shared_path):
    settings = rs.Scenario.load("comet-breakup", {"particles.radius": 90.0})
    first, single = rs.Simulation(settings), alone(settings)
    first.run(13)
    first.save(shared_path / "state.h5")
    second = rs.Simulation.resume(shared_path / "state.h5")
    second.run(12)
    single.run(25)
    shares = comm.allgather(len(second.particles))
    assert max(shares) < 1.25 * np.mean(shares) and bits(everyone(second)) == bits(single.gather())


@pytest.mark.mpi(min_size=2)
def test_idle_ranks_are_pointed_out_once_and_the_remedy_is_taken_on_resuming(monkeypatch, comm, shared_path):
    monkeypatch.setattr(Meter, "busy_seconds", lambda meter: meter._steps * (1.0 + 2 * comm.is_root))
    start(shared_path / "run", 40, {"box.rebalance_every": 0}, comm=comm)
    if comm.is_root:
        path = shared_path / "run" / "scenario.toml"
        path.write_text(path.read_text().replace("rebalance_every = 0", "rebalance_every = 20"))
    said = comm.broadcast(comm.is_root and (shared_path / "run" / "run.log").read_text())
    ratio = comm.broadcast(comm.is_root and json.loads((shared_path / "run" / "summary.json").read_text()))["imbalance"]
    assert said.count("set box.rebalance_every") == 1 and ratio == pytest.approx(3 * comm.size / (comm.size + 2))
    resume(shared_path / "run", 60, comm=comm)
    comm.allgather(None)
    assert last_snapshot(shared_path / "run").scenario.box.rebalance_every == 20
