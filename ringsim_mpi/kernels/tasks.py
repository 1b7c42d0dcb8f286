"""A kernel's threads share a queue of tasks.

Each thread starts on its own even share, so that from kernel to kernel it meets the particles that are already
in its cache. When that is done it helps with the others'.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from ringsim_mpi.kernels import Ints

_QUEUE = types.int64[:, ::1]
_MEMBERS = [("queue", _QUEUE), ("count", types.int64), ("worker", types.int64), ("workers", types.int64)]


class _TasksType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Tasks", types.int64)


@register_model(_TasksType)
class _TasksModel(models.StructModel):
    def __init__(self, manager: Any, tasks: _TasksType) -> None:
        super().__init__(manager, tasks, _MEMBERS)


@intrinsic
def claimed(_: Any, queue: Any, count: Any, worker: Any, workers: Any) -> Any:
    """`for task in claimed(queue, count, worker, workers)` visits the tasks below `count` that no other thread took.

    `queue` comes from `Team.queue`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.make_anonymous_struct(builder, arguments, context.get_value_type(signature.return_type))

    return _TasksType()(*(kind for _, kind in _MEMBERS)), generate


@intrinsic
def _increment(_: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(counter)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), generate


def _next_task(queue: Ints, count: int, worker: int, workers: int) -> int:
    for turn in range(queue[worker, 1], workers):
        part = (worker + turn) % workers
        task = count * part // workers + _increment(queue[part])
        if task < count * (part + 1) // workers:
            return int(task)
        queue[worker, 1] = turn + 1
    return -1


@lower_builtin("iternext", _TasksType)
@iternext_impl(RefType.UNTRACKED)
def _claim_next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    members = cgutils.unpack_tuple(builder, arguments[0], len(_MEMBERS))
    task = context.compile_internal(builder, _next_task, types.int64(*(kind for _, kind in _MEMBERS)), members)
    result.set_valid(builder.icmp_signed(">=", task, task.type(0)))
    result.yield_(task)
