"""Kernels are compiled apart, and linked as they run.

Each call holds a description of what it calls, and a slot for the address. The first call finds the slot empty, and
asks Python to load or compile its target. So a branch that a run never takes costs nothing to compile, and a kernel
does not change with the variants of those that it calls.

The call of a method has a slot for each type of object. A method that is no kernel runs in Python, which suits
whatever happens seldom. Such a method takes only numbers and compiled objects.
"""

import ctypes
import functools
import importlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import llvmlite.binding
from llvmlite import ir
from numba import typeof
from numba.core import cgutils, errors, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_constant
from numba.core.registry import cpu_target
from numba.core.typing import signature as signature_of
from numba.extending import lower_builtin, models, register_model

from ringsim_mpi.kernels.compiled import IDENTITY, MOST_VARIANTS, VARIANT, CompiledType, MethodType, declared_type
from ringsim_mpi.kernels.pipelines import Unoptimised, taken_in
from ringsim_mpi.kernels.words import WORD, is_numbers

KERNELS: dict[tuple[str, str], Any] = {}
"""Every kernel, by its module and its name."""
FAILED_IN_PYTHON = -100
"""The status of a function that has left its error in `failures`."""
failures: list[BaseException] = []

_C_TYPES: dict[Any, Any] = {types.float64: ctypes.c_double, types.boolean: ctypes.c_bool}
_entries: list[Any] = []
"""These must live as long as any slot holds their addresses."""


class Call(NamedTuple):
    """A call of a kernel in a module or, if the module is empty, of a method."""

    module: str
    name: str
    arguments: tuple[Any, ...]
    result: Any


class KernelType(types.Callable):
    def __init__(self, module: str, function: str) -> None:
        self.module = module
        self.function = function
        super().__init__(f"{module}.{function}")

    @property
    def key(self) -> Any:
        return self.module, self.function

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        function = KERNELS[self.key].py_func
        return _declared(function, inspect.signature(function), arguments, dict(keywords)).replace(recvr=self)

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return KernelType


register_model(KernelType)(models.OpaqueModel)
lower_constant(KernelType)(lambda context, *_: context.get_dummy_value())


def as_declared(parameters: inspect.Signature, arguments: Any) -> tuple[Any, ...]:
    """Give numbers and compiled objects their declared types, so that no function is compiled twice for them."""
    settled = []
    for parameter, given in zip(parameters.parameters.values(), arguments):
        declared = declared_type(parameter.annotation)
        is_declared = declared and (isinstance(given, CompiledType) or is_numbers(given))
        settled.append(declared if is_declared else types.unliteral(given))
    return tuple(settled)


def _declared(function: Any, parameters: inspect.Signature, arguments: Any, keywords: Any) -> Any:
    given = parameters.bind(*arguments, **keywords).arguments
    filled = [given[name] if name in given else typeof(each.default) for name, each in parameters.parameters.items()]
    result = declared_type(parameters.return_annotation)
    if result is None and not hasattr(function, "is_jitable"):
        raise errors.TypingError(f"kernels cannot tell from its annotation what {function.__qualname__} returns")
    return signature_of(result or types.none, *as_declared(parameters, filled)).replace(pysig=parameters)


def in_kernels(typer: Callable[..., Any]) -> Callable[[Any], Any]:
    """Let kernels expand a method in place. `typer(context, *types)` returns the result's type and a generator."""

    def mark(function: Any) -> Any:
        function.typer = typer
        return function

    return mark


def defining_class(cls: type, name: str) -> Any:
    return next(base for base in cls.__mro__ if name in vars(base))


def type_method(context: Any, method: MethodType, arguments: Any, keywords: Any) -> Any:
    found = getattr(method.owner.cls, method.method)
    if hasattr(found, "typer"):
        return signature_of(found.typer(context, method.owner, *arguments)[0], *arguments, recvr=method)
    function = getattr(found, "py_func", found)
    parameters = inspect.signature(function)
    parameters = parameters.replace(parameters=list(parameters.parameters.values())[1:])
    signature = _declared(function, parameters, arguments, keywords).replace(recvr=method)
    if hasattr(found, "is_jitable"):
        return signature.replace(return_type=_inlined(context, method, signature.args)[1].return_type)
    return signature


def _inlined(context: Any, method: MethodType, arguments: Any) -> tuple[Any, Any]:
    cls = defining_class(method.owner.cls, method.method)
    function = context.resolve_value_type(getattr(cls, method.method))
    return function, function.get_call_type(context, (method.owner.seen_as(cls), *arguments), {})


@lower_builtin(MethodType, types.VarArg(types.Any))
def _call_method(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    method, *arguments = signature.args
    found = getattr(method.owner.cls, method.method)
    if hasattr(found, "typer"):
        return found.typer(context.typing_context, method.owner, *arguments)[1](context, builder, values)
    if hasattr(found, "is_jitable"):
        return context.get_function(*_inlined(context.typing_context, method, arguments))(builder, values)
    call = Call("", method.method, (method.owner, *arguments), signature.return_type)
    return emit_call(context, builder, call, values)


@lower_builtin(KernelType, types.VarArg(types.Any))
def _call_kernel(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kernel, *arguments = signature.args
    return emit_call(
        context, builder, Call(kernel.module, kernel.function, tuple(arguments), signature.return_type), values[1:]
    )


def emit_call(context: Any, builder: Any, call: Call, values: Any) -> Any:
    """Emit a call that finds its target on first use, and passes on any error."""
    module = builder.module
    slots = cgutils.add_global_variable(module, ir.ArrayType(WORD, 1 if call.module else MOST_VARIANTS), "slots")
    slots.initializer = slots.value_type(None)
    slots.linkage = "internal"
    header = [WORD(0) if call.module else builder.load(builder.gep(values[0], [WORD(k)])) for k in (VARIANT, IDENTITY)]
    slot = builder.gep(slots, [WORD(0), header[0]])
    with builder.if_then(cgutils.is_null(builder, builder.load(slot)), likely=False):
        description = pickle.dumps(call)
        text = builder.ptrtoint(context.insert_const_bytes(module, description), WORD)
        link = cgutils.get_or_insert_function(module, ir.FunctionType(ir.VoidType(), [WORD] * 4), "ringsim_link")
        builder.call(link, [text, WORD(len(description)), header[1], builder.ptrtoint(slot, WORD)])
        with builder.if_then(cgutils.is_null(builder, builder.load(slot)), likely=False):
            context.call_conv.return_user_exc(builder, _FailedInPython, ())
    vars(context.active_code_library).setdefault("calls", []).append(call)
    return emit_call_at(context, builder, builder.load(slot), call.arguments, call.result, values)


def calls_in(library: Any) -> list[Call]:
    """Return the calls that a compiled function may make, also from the functions that it has taken in."""
    return list(dict.fromkeys(call for each in taken_in(library) for call in vars(each).get("calls", ())))


def emit_call_at(context: Any, builder: Any, address: Any, arguments: Any, result: Any, values: Any) -> Any:
    """Emit a call of the function at an address, by numba's convention."""
    function = builder.inttoptr(address, context.call_conv.get_function_type(result, arguments).as_pointer())
    function.args = [ir.Constant(kind, None) for kind in function.type.pointee.args]  # numba reads their types.
    status, value = context.call_conv.call_function(builder, function, result, arguments, values)
    emit_status(context, builder, status)
    return value


def emit_status(context: Any, builder: Any, status: Any) -> None:
    with builder.if_then(status.is_error, likely=False):
        with builder.if_then(builder.icmp_signed("==", status.code, status.code.type(FAILED_IN_PYTHON))):
            context.call_conv.return_user_exc(builder, _FailedInPython, ())
        context.call_conv.return_status_propagate(builder, status)


class _FailedInPython(Exception):
    """Kernels can raise only classes that they were compiled with. This one stands for the real error."""

    def __init__(self) -> None:
        error = failures[0] if failures else KeyboardInterrupt()  # See `_failing_by_default`.
        failures.clear()
        raise error


def kernel_of(module: str, name: str) -> Any:
    if (module, name) not in KERNELS:
        importlib.import_module(module)
    return KERNELS[module, name]


@ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 3, ctypes.POINTER(ctypes.c_int64))
def _link(description: int, size: int, identity: int, slot: Any) -> None:
    try:
        slot[0] = _target_of(pickle.loads(ctypes.string_at(description, size)), identity)
    except BaseException as error:
        failures.append(error)


def _target_of(call: Call, identity: int) -> int:
    if call.module:
        return int(kernel_of(call.module, call.name).address_for(call.arguments))
    instance = ctypes.cast(identity, ctypes.py_object).value
    target = getattr(type(instance), call.name)
    if hasattr(target, "address_for"):
        return int(target.address_for((instance._numba_type_, *call.arguments[1:])))
    return python_entry(call.name, call.arguments, call.result)


llvmlite.binding.add_symbol("ringsim_link", ctypes.cast(_link, ctypes.c_void_p).value)


@functools.cache
def python_entry(name: str, arguments: tuple[Any, ...], result: Any, owner: int = 0) -> int:
    """Return the address of a function that calls the Python method of this name on its argument number `owner`."""

    def enter(returned: Any, status: Any, *numbers: Any) -> None:
        try:
            words = iter(numbers)
            given = [_rebuilt(kind, words) for kind in arguments]
            value = getattr(given.pop(owner), name)(*given)
            if value is not None:
                returned[0] = value
            status[0] = 0
        except BaseException as error:
            failures.append(error)

    numbers = [kind if kind in _C_TYPES else types.int64 for kind in _flattened(types.Tuple(arguments))]
    outputs = ctypes.POINTER(_C_TYPES.get(result, ctypes.c_int64)), ctypes.POINTER(ctypes.c_int32)
    entry = ctypes.CFUNCTYPE(None, *outputs, *(_C_TYPES.get(kind, ctypes.c_int64) for kind in numbers))(enter)
    _entries.append(entry)
    return _failing_by_default(ctypes.cast(entry, ctypes.c_void_p).value or 0, numbers)


def _failing_by_default(address: int, numbers: list[Any]) -> int:
    """Return a function that calls a Python entry, and fails unless that says that it has not.

    Python heeds a Ctrl-C as soon as it is entered, before any `try`. ctypes then drops the error, and returns garbage.
    """
    context = cpu_target.target_context
    library = Unoptimised(context.codegen(), f"entry_{address}")
    module = library.create_ir_module(library.name)
    kinds = [context.get_argument_type(kind) for kind in numbers]
    function = ir.Function(module, ir.FunctionType(ir.IntType(32), [WORD, WORD, *kinds]), f"ringsim_{library.name}")
    builder = ir.IRBuilder(function.append_basic_block())
    status = cgutils.alloca_once_value(builder, ir.IntType(32)(FAILED_IN_PYTHON))
    entry = builder.inttoptr(WORD(address), ir.FunctionType(ir.VoidType(), [WORD, WORD, *kinds]).as_pointer())
    builder.call(entry, [function.args[0], builder.ptrtoint(status, WORD), *function.args[2:]])
    builder.ret(builder.load(status))
    with global_compiler_lock:
        library.add_ir_module(module)
        _entries.append(library)
        return int(library.get_pointer_to_function(function.name))


def _flattened(kind: Any) -> list[Any]:
    if isinstance(kind, types.BaseTuple):
        return [number for part in kind for number in _flattened(part)]
    if not (is_numbers(kind) or isinstance(kind, CompiledType)):
        raise TypeError(f"a kernel cannot hand {kind} to Python")
    return [kind]


def _rebuilt(kind: Any, numbers: Iterator[Any]) -> Any:
    if isinstance(kind, types.BaseTuple):
        members = [_rebuilt(part, numbers) for part in kind]
        return kind.instance_class(*members) if isinstance(kind, types.BaseNamedTuple) else tuple(members)
    if isinstance(kind, CompiledType):
        return ctypes.py_object.from_address(next(numbers) + 8 * IDENTITY).value
    return next(numbers)
