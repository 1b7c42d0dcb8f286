import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ringsim_mpi.kernels import exact_sum, kernel


@given(st.lists(st.floats(-1e300, 1e300), max_size=40))
def test_the_sum_is_correctly_rounded_and_survives_carrying_and_saving(values):
    sums = exact_sum.accumulators(1)
    exact_sum.accumulate_all(sums[0], np.array(values, float))
    assert exact_sum.value_of(sums[0]) == math.fsum(values)
    exact_sum.carry(sums)
    assert exact_sum.value_of(exact_sum.from_text(exact_sum.to_text(sums[0]))) == math.fsum(values)


def test_a_term_that_is_not_finite_spoils_the_sum():
    limbs = exact_sum.accumulators()
    exact_sum.accumulate_all(limbs, np.array([1.0, math.inf]))
    assert math.isnan(exact_sum.value_of(limbs))


@kernel
def add_batch(limbs, values):
    exact_sum.accumulate_batch(limbs, values)


@given(st.lists(st.floats() | st.floats(-1, 1), min_size=1, max_size=16), st.integers(1, exact_sum.BATCH // 16))
def test_a_batch_adds_exactly_what_its_terms_do_one_by_one(terms, vectors):
    values, sums = np.resize(terms, 16 * vectors), exact_sum.accumulators(2)
    exact_sum.accumulate_all(sums[0], values)
    add_batch(sums[1], values)
    assert exact_sum.to_text(sums[0]) == exact_sum.to_text(sums[1])
