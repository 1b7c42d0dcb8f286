import numpy as np
import pytest

from ringsim_mpi.kernels import kernel
from ringsim_mpi.parallel.team import ALL_THREADS, Team, meet


@kernel
def pass_round(worker, workers, gate, numbers, rounds):
    for _ in range(rounds):
        taken = numbers[(worker + 1) % workers]
        if not meet(gate, worker, workers):
            return
        numbers[worker] = taken + 1
        meet(gate, worker, workers)


def test_threads_that_meet_see_each_others_work():
    team, numbers = Team(3), np.array([0, 10_000, 20_000])
    team.run(ALL_THREADS, pass_round, team.queue(), numbers, 1000)
    assert numbers.tolist() == [11_000, 21_000, 1000]


@pytest.mark.parametrize("failing", [0, 2])
def test_nobody_waits_to_meet_a_thread_that_failed(failing):
    def task(worker, *arguments):
        if worker == failing:
            raise KeyboardInterrupt
        pass_round(worker, *arguments)

    team = Team(3)
    with pytest.raises(KeyboardInterrupt):
        team.run(ALL_THREADS, task, team.queue(), np.zeros(3, np.int64), 2**60)
