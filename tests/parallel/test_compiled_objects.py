"""Kernels read compiled objects' fields and call their methods as Python does, whether those are kernels or not."""

import signal
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
import pytest

from ringsim_mpi.kernels import Compiled, kernel
from ringsim_mpi.kernels.buffers import Buffer
from ringsim_mpi.parallel.team import ALL_THREADS, Team, shared_range

raise_signal = numba.types.ExternalFunction("raise", numba.int32(numba.int32))


class Law(NamedTuple):
    factor: float


class InPython(Compiled):
    calls: int

    def act(self, number: float) -> float:
        self.calls += 1
        if number < 0:
            raise LookupError(number)
        return number + 1


class InKernel(InPython):
    law: Any

    @kernel
    def act(self, number: float) -> float:
        self.calls += 1
        return self.law.factor * number


@kernel
def fill(worker: int, workers: int, numbers, last: InPython, number: float) -> int:
    for k in shared_range(len(numbers), worker, workers):
        numbers[k] = k
    if worker == workers - 1:
        last.act(number)
    return worker


class Chain(Compiled):
    links: Sequence[InPython]
    spare: InPython | None
    team: Team
    numbers: Buffer = Buffer(np.float64)

    @kernel
    def follow(self, number: float) -> float:
        for link in self.links:
            number = link.act(number)
        return self.spare.act(number) if self.spare else number

    @kernel
    def count_to(self, count: int, number: float) -> int:
        return self.team.run(ALL_THREADS, fill, self.numbers.shaped(count), self.links[0], number)


@pytest.fixture
def chain():
    chain, doubling = Chain(), InKernel()
    doubling.law = Law(2.0)
    chain.links, chain.team = [InPython(), doubling, InPython()], Team(3)
    return chain


def test_a_call_goes_to_the_method_of_the_objects_own_class(chain):
    assert chain.follow(1.0) == 5.0
    chain.spare = chain.links[1]
    assert chain.follow(1.0) == 10.0 and [link.calls for link in chain.links] == [2, 3, 2]


def test_a_kernel_grows_a_buffer_and_shares_it_among_threads(chain):
    assert chain.count_to(10_000, 0.0) == 2 and chain.numbers.array[:10_000].tolist() == list(range(10_000))


@pytest.mark.parametrize("call", [lambda chain: chain.follow(-3.0), lambda chain: chain.count_to(9, -3.0)])
def test_an_error_in_python_passes_through_kernels_and_threads_and_leaves_them_usable(chain, call):
    with pytest.raises(LookupError, match="-3"):
        call(chain)
    assert chain.follow(1.0) == 5.0 and chain.count_to(9, 0.0) == 2


class Halves(NamedTuple):
    first: Any
    second: Any


class Splitter(Compiled):
    halves: Halves = Halves(np.zeros(0), np.zeros(0))

    @kernel
    def split(self, numbers) -> None:
        self.halves = Halves(numbers[:2], numbers[2:])


def test_python_gets_back_its_own_arrays_until_a_kernel_assigns_others():
    splitter, numbers = Splitter(), np.arange(5.0)
    splitter.halves = Halves(numbers, numbers)
    assert splitter.halves.first is numbers
    splitter.split(numbers)
    assert [half.tolist() for half in splitter.halves] == [[0, 1], [2, 3, 4]]


@kernel
def interrupt_and_act(link: InPython, number: int) -> float:
    raise_signal(number)
    return link.act(1.0)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("is_linked", [False, True])
def test_a_ctrl_c_within_a_kernel_skips_no_call_to_python_unnoticed(is_linked):
    link = InPython()
    if is_linked:
        assert interrupt_and_act(link, 0) == 2.0
    with pytest.raises(KeyboardInterrupt):
        interrupt_and_act(link, int(signal.SIGINT))
    assert link.calls == is_linked
