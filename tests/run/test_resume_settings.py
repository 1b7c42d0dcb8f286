"""`resume --set` changes what may change, and refuses the rest by name."""

import ringsim_mpi as rs
from tests.run.runs import saved_steps, start
from tests.support import errors_in, ringsim, sets


def test_a_resume_takes_new_balancing_and_output_but_no_new_physics(tmp_path):
    start(tmp_path, 1)
    changes = {"box.rebalance_every": 2, "output.snapshot_every": 3, "time.orbits": 9}
    ringsim("resume", tmp_path, *sets(changes), "--steps", 4)
    assert saved_steps(tmp_path)[-2:] == [3, 4]
    assert rs.Scenario.load(tmp_path / "scenario.toml").box.rebalance_every == 2
    (error,) = errors_in(ringsim("resume", tmp_path, "--set", "seed=2", status=2))
    assert error.startswith("error: seed cannot be set.")
