"""Failed ranks choose one reporter with few messages. The ranks and the clock are simulated, so there can be many."""

import collections

import numpy as np
import pytest

from ringsim_mpi.parallel.election import Election, Outcome

RANKS, TICK = 4096, 0.05


def elect(failing_at, size=RANKS, dead=()):
    """Return each rank's outcome and the number of messages, up to an abort. A message takes one tick."""
    inboxes, elections, outcomes, sent = collections.defaultdict(list), {}, {}, []
    delivered = 0
    for tick in range(400):
        for message, sender, receiver in sent[delivered:]:
            inboxes[receiver].append((message, sender))
        delivered = len(sent)
        for rank, failed in failing_at.items():
            if (now := tick * TICK - failed) < 0 or rank in outcomes or (rank in dead and tick > 2):
                continue
            if rank not in elections:
                elections[rank] = Election(rank, size, lambda message, to, rank=rank: sent.append((message, rank, to)))
            for message, sender in inboxes.pop(rank, ()):
                elections[rank].hear(message, sender, now)
            if outcome := elections[rank].poll(now):
                outcomes[rank] = outcome
            if outcome is Outcome.ALL_FAILED:
                elections[rank].release()
        if Outcome.MUST_ABORT in outcomes.values() or len(outcomes) == size:
            return outcomes, len(sent)
    raise AssertionError("the ranks hang")


@pytest.mark.parametrize(("spread", "messages_a_rank"), [(0.0, 3), (0.3, 3), (0.9, 10)])
def test_when_all_fail_rank_0_reports_and_all_leave_in_good_order(spread, messages_a_rank):
    times = np.random.default_rng(0).uniform(0, spread, RANKS).tolist()
    outcomes, messages = elect(dict(enumerate([spread, *times[1:]])))
    assert outcomes == {0: Outcome.ALL_FAILED} | dict.fromkeys(range(1, RANKS), Outcome.RELEASED)
    assert messages <= messages_a_rank * RANKS


@pytest.mark.parametrize(
    "failing",
    [[0], [1], [RANKS - 1], [2, RANKS - 1], range(1, RANKS), range(RANKS - 1), range(2048, RANKS), range(7, RANKS, 64)],
    ids=str,
)
def test_when_some_fail_the_lowest_alone_reports_and_aborts(failing):
    outcomes, messages = elect(dict.fromkeys(failing, 0.0))
    assert outcomes == {min(failing): Outcome.MUST_ABORT}
    assert messages <= 7 * RANKS


def test_the_job_ends_even_if_the_rank_that_was_to_report_dies():
    assert elect({0: 0.0, 2: 0.0}, size=3, dead=[0])[0] == {2: Outcome.MUST_ABORT}


def test_failures_that_keep_trickling_in_do_not_put_off_the_report():
    assert elect({rank: 0.4 * rank for rank in range(60)})[0] == {0: Outcome.MUST_ABORT}
