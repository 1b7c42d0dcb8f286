"""Cutting the curve of root boxes again during a run."""

import functools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ringsim_mpi as rs
from ringsim_mpi.domain.balance import evenest_cuts
from ringsim_mpi.parallel.meter import Meter
from ringsim_mpi.step.operations import rebalance
from tests.run.runs import resume, start
from tests.support import NO_COLLISIONS, PERIODIC, SMALL_RING, alone, bits, cloud, everyone, last_snapshot, scenario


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
    cuts = evenest_cuts(np.array(work, float), np.append(np.arange(ranks), len(work)))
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
def test_any_cuts_at_any_step_give_the_same_bits(case, monkeypatch):
    random, cuts_made = np.random.default_rng(0), []

    def any_cuts(work, cuts):
        inner = random.choice(np.arange(1, len(work)), len(cuts) - 2, replace=False)
        cuts_made.append(np.array([0, *sorted(inner), len(work)]))
        return cuts_made[-1]

    monkeypatch.setattr(rebalance, "evenest_cuts", any_cuts)
    settings = rs.Scenario.load(*CASES[case])
    moving, single = rs.Simulation(settings.replace({"box.rebalance_every": 2})), alone(settings)
    moving.run(21)
    single.run(21)
    assert len(cuts_made) == (10 if moving.performance()["ranks"] > 1 else 0)
    assert bits(everyone(moving)) == bits(single.gather())
    assert moving.measure() == single.measure()


def lopsided(monkeypatch, every):
    """A gas in which a particle on the left costs nine times one on the right, by a clock that counts just that."""
    clock = [0.0]

    def work(particles, _):
        clock[0] += 1e-4 * np.where(particles.position[:, 0] < 0, 9, 1).sum()
        return np.zeros(3)

    monkeypatch.setattr(Meter, "busy_seconds", lambda _: clock[0])
    settings = scenario(PERIODIC, NO_COLLISIONS, box_root_boxes=[8, 8, 2], box_rebalance_every=every)
    return rs.Simulation(settings, particles=cloud(4000, [10, 10, 10]), force=work)


@pytest.mark.mpi(min_size=2)
def test_the_cuts_follow_the_work_and_not_the_particles_and_the_summary_shows_it(monkeypatch, comm):
    fixed = lopsided(monkeypatch, 0)
    fixed.run(200)
    assert fixed.performance()["imbalance"] > 1.5
    moving = lopsided(monkeypatch, 5)
    moving.run(200)
    work = comm.allgather(np.where(moving.particles.position[:, 0] < 0, 9, 1).sum())
    assert max(work) < 1.1 * np.mean(work) and moving.performance()["imbalance"] < 1.15


@pytest.mark.mpi(min_size=2)
def test_idle_ranks_are_pointed_out_once_and_the_remedy_is_taken_on_resuming(monkeypatch, comm, shared_path):
    monkeypatch.setattr(Meter, "busy_seconds", lambda meter: meter._steps * (1.0 + 2 * comm.is_root))
    start(shared_path / "run", 40, comm=comm)
    if comm.is_root:
        path = shared_path / "run" / "scenario.toml"
        path.write_text(path.read_text().replace("rebalance_every = 0", "rebalance_every = 20"))
    said = comm.broadcast(comm.is_root and (shared_path / "run" / "run.log").read_text())
    ratio = comm.broadcast(comm.is_root and json.loads((shared_path / "run" / "summary.json").read_text()))["imbalance"]
    assert said.count("set box.rebalance_every") == 1 and ratio == pytest.approx(3 * comm.size / (comm.size + 2))
    resume(shared_path / "run", 60, comm=comm)
    comm.allgather(None)
    assert last_snapshot(shared_path / "run").scenario.box.rebalance_every == 20
