"""The numba type of a short vector of floats, and its operators."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, models, register_model

LANES = 16
"""Numbers in a vector. LLVM splits it over as many registers as the machine needs."""
HALF = LANES // 2
"""Numbers in a half vector. Where one meets a whole vector, the result is a half vector."""

INDEX = ir.IntType(32)


class LanesType(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({dtype}, {count})")

    def unify(self, context: Any, other: Any) -> Any:
        return common_type(self, other) if isinstance(other, LanesType) else None

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.unsafe if self.unify(context, other) == other else None


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: LanesType) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count))


def common_type(*operands: Any) -> Any:
    """The vector type of an operation, or None. Numbers take the vectors' precision."""
    vectors = {operand for operand in operands if isinstance(operand, LanesType)}
    are_numeric = all(isinstance(operand, (LanesType, types.Number)) for operand in operands)
    if are_numeric and len({vector.dtype for vector in vectors}) == 1:
        return min(vectors, key=lambda vector: vector.count)
    return None


def shuffle(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(picks)), picks))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), arguments)


def suffix(value_type: Any) -> str:
    if isinstance(value_type, ir.VectorType):
        return f"v{value_type.count}{value_type.element.intrinsic_name}"
    return str(value_type.intrinsic_name)


def llvm_function(name: str) -> Callable[..., Any]:
    return lambda builder, *x: call(builder, f"llvm.{name}.{suffix(x[0].type)}", x[0].type, *x)


def widen(context: Any, builder: Any, value: Any, given: Any, wanted: Any) -> Any:
    """An operand as a value of the wanted type: a number is repeated in every lane."""
    if not isinstance(wanted, LanesType):
        return context.cast(builder, value, given, wanted)
    if isinstance(given, LanesType):
        return value if given.count == wanted.count else shuffle(builder, value, value, range(wanted.count))
    empty = ir.Constant(context.get_value_type(wanted), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.dtype), INDEX(0))
    return shuffle(builder, first, empty, [0] * wanted.count)


@lower_cast(LanesType, LanesType)
def _halve(context: Any, builder: Any, given: Any, wanted: Any, value: Any) -> Any:
    return widen(context, builder, value, given, wanted)


def _define(function: Any, instruction: Any, compares: bool = False) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            lanes = common_type(*operands)
            return None if lanes is None else (types.int64 if compares else lanes)(*operands)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = common_type(*signature.args)
        operands = [widen(context, builder, *pair, lanes) for pair in zip(values, signature.args)]
        result = instruction(builder, *operands)
        return builder.zext(builder.bitcast(result, ir.IntType(lanes.count)), ir.IntType(64)) if compares else result

    for operand_types in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *operand_types)(generate)


def _define_unary(function: Any, instruction: Any) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, operands: Any, keywords: Any) -> Any:
            return operands[0](*operands) if isinstance(operands[0], LanesType) else None

    lower_builtin(function, LanesType)(lambda context, builder, signature, values: instruction(builder, *values))


_define_unary(operator.neg, ir.IRBuilder.fneg)
_define_unary(abs, llvm_function("fabs"))
for _function in (operator.add, operator.iadd):
    _define(_function, ir.IRBuilder.fadd)
for _function in (operator.sub, operator.isub):
    _define(_function, ir.IRBuilder.fsub)
for _function in (operator.mul, operator.imul):
    _define(_function, ir.IRBuilder.fmul)
_define(operator.truediv, ir.IRBuilder.fdiv)
for _function, _sign in ((operator.lt, "<"), (operator.le, "<="), (operator.gt, ">"), (operator.ge, ">=")):
    _define(_function, lambda builder, a, b, sign=_sign: builder.fcmp_ordered(sign, a, b), compares=True)
