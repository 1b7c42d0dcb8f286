"""A queue of tasks that a kernel's threads share."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


class _TasksType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("Tasks", types.int64)


@register_model(_TasksType)
class _TasksModel(models.StructModel):
    def __init__(self, manager: Any, tasks: _TasksType) -> None:
        super().__init__(manager, tasks, [("counter", types.CPointer(types.int64)), ("count", types.int64)])


@intrinsic
def claimed(_: Any, queue: Any, count: Any) -> Any:
    """`for task in claimed(queue, count)`: those of tasks 0 to count - 1 that no other thread has taken.

    `queue` comes from `Team.queue`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tasks = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        tasks.counter = context.make_array(queue)(context, builder, arguments[0]).data
        tasks.count = arguments[1]
        return tasks._getvalue()

    return _TasksType()(queue, types.int64), generate


@lower_builtin("iternext", _TasksType)
@iternext_impl(RefType.UNTRACKED)
def _claim_next(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    tasks = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=arguments[0])
    task = builder.atomic_rmw("add", tasks.counter, ir.IntType(64)(1), "monotonic")
    result.set_valid(builder.icmp_signed("<", task, tasks.count))
    result.yield_(task)
