"""The vector operations against numpy. They compile to other instructions on older CPUs, so those are tried too."""

import platform

import numpy as np
import pytest

from ringsim_mpi.kernels import kernel, simd
from ringsim_mpi.kernels.intrinsics import bytes_at_most
from ringsim_mpi.kernels.simd import LANES
from ringsim_mpi.kernels.simd.machine import vector_bits
from ringsim_mpi.kernels.simd.records import gather, rows_at, scatter, take
from tests.support import ringsim

OLDER_CPUS = {
    128: {"NUMBA_CPU_NAME": "generic"},
    256: {"NUMBA_CPU_NAME": "sandybridge", "NUMBA_CPU_FEATURES": "+avx"},
}


@kernel
def operate(values, single, bits, rows):
    lanes, narrow = simd.load(values, 0), simd.load(single, 0)
    simd.store_packed(bits, rows[0], 1, lanes)
    simd.store_where(bits, rows[1], 0, lanes)
    simd.store(rows[2], 0, simd.where(bits, simd.rint(lanes), simd.fma(lanes, lanes, 1.0)))
    simd.store(rows[3], 0, simd.rsqrt(lanes))
    simd.store(rows[4], 0, simd.rsqrt(narrow))
    simd.store(rows[5], 0, simd.rough_rsqrt(narrow))
    return lanes < 5.0, simd.lowest(lanes), simd.highest(lanes), simd.total(lanes)


@kernel
def add_up(values, starts, sums):
    lanes = simd.like(values, 1.0)
    for start in starts:
        lanes = lanes + simd.where(~1, simd.load(values, start), 0.0)
    simd.store(sums, 0, lanes)
    return simd.total(lanes), lanes < 100.0


@kernel
def swap_ends(records, rows, stop, small):
    chosen = rows_at(rows, 1, stop)
    (x, y, z), number = gather(records, chosen, "vector")
    scatter(records, chosen, "vector", (number, -y, abs(z) + take(records.before, chosen)), simd.log(simd.exp(x)))
    return bytes_at_most(small, 2, 130)


@pytest.mark.parametrize("stop", [6, 9])
def test_scattered_records_agree_with_numpy(stop):
    random = np.random.default_rng(0)
    table, rows, small = random.normal(size=(20, 5)), random.permutation(20), random.integers(256, size=66, dtype="u1")
    wanted, (before, x, y, z, number) = table.copy(), table[rows[1:stop]].T
    wanted[rows[1:stop], 1:] = np.transpose([number, -y, abs(z) + before, x])
    records = table.view([("before", "f8"), ("vector", "f8", 3), ("number", "f8")])[:, 0]
    found = swap_ends(records, rows.astype(np.uint32), stop, small)
    np.testing.assert_allclose(table, wanted, rtol=0, atol=1e-15)
    assert [found >> k & 1 for k in range(64)] == (small[2:] <= 130).tolist()


def test_operations_agree_with_numpy():
    random = np.random.default_rng(0)
    for bits in [0, 2**LANES - 1, *random.integers(2**LANES, size=20)]:
        values, rows = random.uniform(0.1, 10, LANES), np.zeros((6, LANES + 1))
        chosen = (bits >> np.arange(LANES)) & 1 == 1
        below, *reductions = operate(values, values.astype(np.float32), bits, rows)
        assert below == np.sum((values < 5) << np.arange(LANES))
        assert reductions == [values.min(), values.max(), pytest.approx(values.sum(), rel=1e-15)]
        assert rows[0].tolist() == [0, *values[chosen], *np.zeros(LANES - chosen.sum())]
        assert rows[1].tolist() == [*(values * chosen), 0]
        np.testing.assert_allclose(rows[2, :-1], np.where(chosen, np.rint(values), values**2 + 1), rtol=1e-15)
        for row, tolerance in zip(rows[3:], (1e-15, 5e-7, 4e-4)):
            np.testing.assert_allclose(row[:-1], values**-0.5, rtol=tolerance)


@pytest.mark.parametrize("width", OLDER_CPUS)
def test_operations_agree_with_numpy_on_an_older_cpu(width, tmp_path):
    if platform.machine() != "x86_64" or vector_bits() < width:
        pytest.skip("this CPU cannot run that one's code")
    script = "from tests.test_simd import *; test_operations_agree_with_numpy(); "
    script += "test_scattered_records_agree_with_numpy(6); print(vector_bits())"
    settings = OLDER_CPUS[width] | {"RINGSIM_CACHE_DIR": str(tmp_path)}
    assert int(ringsim("-c", script, module=None, env=settings).stdout) == width
