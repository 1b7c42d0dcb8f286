"""A job is the call of a kernel, packed so that other threads can make it too.

Its code is a function `job(worker, workers, arguments)`, where `arguments` is an address on the first thread's stack.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ringsim_mpi.kernels.linking import Call, emit_call, emit_status
from ringsim_mpi.kernels.words import WORD

JOB_ARGUMENTS = (types.int64, types.int64, types.int64)
JOB_RESULT = types.float64


def type_run(typing_context: Any, team: Any, items: Any, task: Any, *given: Any) -> Any:
    """Expand `Team.run` in a kernel."""
    signature = task.get_call_type(typing_context, (types.int64, types.int64, *given), {})
    call = Call(task.module, task.function, signature.args, signature.return_type)
    launch = Call("", "launch", (team, types.int64, types.int64, types.int64), JOB_RESULT)

    def generate(context: Any, builder: Any, values: Any) -> Any:
        arguments = [context.cast(builder, *each) for each in zip(values[3:], given, call.arguments[2:])]
        packed = cgutils.alloca_once_value(builder, cgutils.make_anonymous_struct(builder, arguments))
        job = _emit_job(context, builder.module, call, packed.type)
        count = context.cast(builder, values[1], items, types.int64)
        largest = emit_call(
            context, builder, launch, [values[0], count, job.ptrtoint(WORD), builder.ptrtoint(packed, WORD)]
        )
        if call.result == types.none:
            return context.get_dummy_value()
        return context.cast(builder, largest, JOB_RESULT, call.result)

    return call.result, generate


def _emit_job(context: Any, module: Any, call: Call, packed_type: Any) -> Any:
    job = ir.Function(
        module, context.call_conv.get_function_type(JOB_RESULT, JOB_ARGUMENTS), module.get_unique_name("job")
    )
    job.linkage = "internal"
    builder = ir.IRBuilder(job.append_basic_block())
    worker, workers, address = context.call_conv.get_arguments(job)
    packed = builder.load(builder.inttoptr(address, packed_type))
    result = emit_call(context, builder, call, [worker, workers, *cgutils.unpack_tuple(builder, packed)])
    number = (
        ir.DoubleType()(0.0) if call.result == types.none else context.cast(builder, result, call.result, JOB_RESULT)
    )
    context.call_conv.return_value(builder, number)
    return job


@intrinsic
def do_job(_: Any, job: Any, arguments: Any) -> Any:
    """`do_job(job, (worker, workers, arguments))` returns a status, the address of any error, and the job's result."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = cgutils.alloca_once(builder, ir.DoubleType())
        function_type = context.call_conv.get_function_type(JOB_RESULT, JOB_ARGUMENTS)
        error = cgutils.alloca_once(builder, function_type.args[1].pointee)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        status = builder.call(function, [result, error, *cgutils.unpack_tuple(builder, values[1])])
        outcome = builder.sext(status, WORD), builder.ptrtoint(builder.load(error), WORD), builder.load(result)
        return context.make_tuple(builder, signature.return_type, outcome)

    return types.Tuple([types.int64, types.int64, JOB_RESULT])(types.int64, types.UniTuple(types.int64, 3)), generate


@intrinsic
def raise_again(_: Any, status: Any, error: Any) -> Any:
    """`raise_again(status, error)` raises what a job has raised, on whatever thread."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        error_type = context.call_conv.get_function_type(JOB_RESULT, ()).args[1].pointee
        code = builder.trunc(values[0], ir.IntType(32))
        emit_status(
            context,
            builder,
            context.call_conv._get_return_status(builder, code, builder.inttoptr(values[1], error_type)),
        )
        return context.get_dummy_value()

    return types.none(types.int64, types.int64), generate


_SEMAPHORE = types.int32(types.int64)
post = types.ExternalFunction("sem_post", _SEMAPHORE)
try_to_take = types.ExternalFunction("sem_trywait", _SEMAPHORE)
take = types.ExternalFunction("sem_wait", _SEMAPHORE)
"""These are POSIX's operations on the semaphore at an address. Each returns 0 if it succeeds."""
