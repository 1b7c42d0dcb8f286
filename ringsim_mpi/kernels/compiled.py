"""A compiled object is one that kernels can use as Python does: they read its fields, and call its methods.

Its annotated fields lie in one row of words, of which kernels get the address. Any other attribute is Python's alone.
numba's own `jitclass` and `StructRef` would not do, as they have no inheritance, and the first cannot be cached.
"""

import copy
import inspect
import typing
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numba
import numpy as np
from numba.core import types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_builtin,
    lower_cast,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
    unbox,
)

from ringsim_mpi.kernels import words

VARIANT, IDENTITY = 0, 1
"""The first two words hold the number of the object's type within its family, and the Python object's address."""
MOST_VARIANTS = 64
_NUMBERS: dict[Any, Any] = {int: types.int64, float: types.float64, bool: types.boolean, None: types.none}


class CompiledType(types.Type):
    """A class, and the types of what its open fields hold. Those are the fields that are annotated as `Any`."""

    def __init__(self, cls: type["Compiled"], held: tuple[tuple[str, Any], ...] = ()) -> None:
        self.cls = cls
        self.held = held
        super().__init__(cls.__name__ + "".join(f"[{kind}]" for _, kind in held))

    @property
    def key(self) -> Any:
        return self.cls, self.held

    def can_convert_to(self, context: Any, other: Any) -> Any:
        fits = isinstance(other, CompiledType) and issubclass(self.cls, other.cls) and set(other.held) <= set(self.held)
        return Conversion.safe if fits else None

    def seen_as(self, cls: type["Compiled"]) -> "CompiledType":
        """Return the type under which a base class knows the object."""
        return CompiledType(cls, tuple(entry for entry in self.held if entry[0] in cls.all_fields))

    def is_complete(self) -> bool:
        return all(self.of_field(name) for name in self.cls.all_fields)

    def of_field(self, name: str) -> Any:
        field = self.cls.all_fields.get(name)
        return field and (field.kind or dict(self.held).get(name))


def declared_type(annotation: Any) -> Any:
    """Return the type that an annotation stands for in kernels, or None if it leaves that open."""
    origin = typing.get_origin(annotation)
    parts = typing.get_args(annotation)
    if isinstance(annotation, type) and issubclass(annotation, Compiled):
        return CompiledType(annotation) if all(field.kind for field in annotation.all_fields.values()) else None
    if type(None) in parts:
        return declared_type(parts[0]) if isinstance(declared_type(parts[0]), CompiledType) else None
    if isinstance(annotation, type) and issubclass(annotation, tuple):
        members = [declared_type(part) for part in inspect.get_annotations(annotation).values()]
        return types.BaseTuple.from_types(members, annotation) if all(members) else None
    if origin is tuple:
        members = [types.float64 if part is Any else declared_type(part) for part in parts]
        return types.BaseTuple.from_types(members) if all(members) else None
    return _NUMBERS.get(annotation) if annotation is None or isinstance(annotation, type) else None


class _Slot:
    """A field takes its type from its annotation or, where that says too little, from its default."""

    def __init__(self, name: str, annotation: Any, default: Any, offset: int) -> None:
        self.name = name
        self.offset = offset
        self._key_of_words = f"{name} as words"
        self.is_list = typing.get_origin(annotation) is Sequence
        member = (typing.get_args(annotation) or [annotation])[0]
        if self.is_list:
            self.kind = types.Array(CompiledType(member), 1, "C")
        elif annotation is Any and not isinstance(default, np.ndarray):
            self.kind = None
        elif default is None and isinstance(member, type) and issubclass(member, Compiled):
            self.kind = CompiledType(member)
        else:
            self.kind = declared_type(annotation) or numba.typeof(default)
        self.size = words.count_words(self.kind)
        self.is_open_to_kernels = words.is_numbers(self.kind) or isinstance(self.kind, types.BaseNamedTuple)

    def __get__(self, instance: Any, owner: Any) -> Any:
        if instance is None:
            return owner.all_defaults.get(self.name)
        if self.kind is types.int64:
            return instance._row[self.offset]
        if self.kind is types.float64:
            return instance._floats[self.offset]
        if self.is_open_to_kernels:
            row = instance._row[self.offset : self.offset + self.size].tolist()
            if row != instance.__dict__.get(self._key_of_words):
                instance.__dict__ |= {self._key_of_words: row, self.name: words.from_words(self.kind, iter(row))}
        return instance.__dict__.get(self.name)

    def __set__(self, instance: Any, value: Any) -> None:
        former = instance.__dict__.get(self.name)
        instance.__dict__[self.name] = value
        if self.is_list:
            row = self._kept_aside(instance, [member.address for member in value])
            encoded = words.to_words(self.kind, row)
        elif self.kind is None:
            kind = instance._numba_type_.of_field(self.name)
            if _traits(value) is None or _traits(value) != _traits(former):
                kind = numba.typeof(value)  # This is slow, and a buffer that grows is spared it.
                instance._note_type()
            encoded = [self._kept_aside(instance, words.to_words(kind, value)).ctypes.data]
        else:
            encoded = words.to_words(self.kind, value)
            # Python gets back its own arrays, which keep their memory alive, until a kernel assigns others.
            instance.__dict__[self._key_of_words] = None if words.is_numbers(self.kind) else encoded
        for place, word in enumerate(encoded, self.offset):
            instance._row[place] = word

    def _kept_aside(self, instance: Any, encoded: list[int]) -> Any:
        row = instance.__dict__[self._key_of_words] = np.array(encoded, np.int64)
        return row


def _traits(array: Any) -> tuple[Any, int] | None:
    return (array.dtype, array.ndim) if isinstance(array, np.ndarray) else None


class Compiled:
    """Kernels may assign to fields of numbers and of named tuples, whose arrays something else must keep alive.

    Each object gets its own copy of a default that is compiled.

    A field holds numbers, arrays, other compiled objects, tuples of those, or a `Sequence` of compiled objects.
    One that is annotated as `Any` holds a law, and the class's kernels are compiled for each type that it is given.
    """

    all_fields: ClassVar[dict[str, _Slot]] = {}
    all_defaults: ClassVar[dict[str, Any]] = {}
    variants: ClassVar[dict[CompiledType, int]]
    _row: Any
    _floats: Any
    address: int

    def __init_subclass__(cls) -> None:
        if cls.__base__ is Compiled:
            cls.variants = {}
        cls.all_fields = dict(cls.all_fields)
        for name, annotation in inspect.get_annotations(cls).items():
            if name not in cls.all_fields and typing.get_origin(annotation) is not ClassVar:
                cls.all_fields[name] = _Slot(name, annotation, vars(cls).get(name), cls._size())
        cls.all_defaults = cls.all_defaults | {name: vars(cls)[name] for name in cls.all_fields if name in vars(cls)}
        for name, field in cls.all_fields.items():
            setattr(cls, name, field)

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        self = super().__new__(cls)
        row = np.zeros(cls._size(), np.int64)
        self._row = row.data
        self._floats = row.view(np.float64).data
        self.address = row.ctypes.data
        self._row[IDENTITY] = id(self)
        self._note_type()
        for name, default in cls.all_defaults.items():
            setattr(self, name, copy.copy(default) if isinstance(default, Compiled) else default)
        return self

    def __copy__(self) -> Self:
        raise TypeError(f"a {type(self).__name__} cannot be a default until it says how it is copied")

    @classmethod
    def _size(cls) -> int:
        return 2 + sum(field.size for field in cls.all_fields.values())

    def _note_type(self) -> None:
        given = [name for name, field in self.all_fields.items() if field.kind is None and name in vars(self)]
        self._numba_type_ = CompiledType(type(self), tuple((name, numba.typeof(vars(self)[name])) for name in given))
        self._row[VARIANT] = self.variants.setdefault(self._numba_type_, len(self.variants))
        if self._row[VARIANT] >= MOST_VARIANTS:
            raise TypeError(f"the family of {type(self).__name__} has over {MOST_VARIANTS} variants")


class MethodType(types.Callable):
    """A method of a compiled object, whose value is that object's address. `linking.py` says how it is called."""

    def __init__(self, owner: CompiledType, method: str) -> None:
        self.owner = owner
        self.method = method
        super().__init__(f"{owner}.{method}")

    @property
    def key(self) -> Any:
        return self.owner, self.method

    def get_call_type(self, context: Any, arguments: Any, keywords: Any) -> Any:
        from ringsim_mpi.kernels.linking import type_method  # It needs this module's types.

        return type_method(context, self, arguments, dict(keywords))

    def get_call_signatures(self) -> Any:
        return [], True

    def get_impl_key(self, signature: Any) -> Any:
        return MethodType


@register_model(CompiledType)
@register_model(MethodType)
class _AddressModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, words.WORD.as_pointer())


@unbox(CompiledType)
def _unbox(kind: Any, instance: Any, unboxing: Any) -> Any:
    number = unboxing.pyapi.object_getattr_string(instance, "address")
    address = unboxing.pyapi.long_as_voidptr(number)
    unboxing.pyapi.decref(number)
    return NativeValue(unboxing.builder.bitcast(address, words.WORD.as_pointer()))


@lower_cast(CompiledType, CompiledType)
def _to_base_class(context: Any, builder: Any, given: Any, wanted: Any, address: Any) -> Any:
    return address


@type_callable(bool)
def _type_truth(context: Any) -> Any:
    return lambda instance: types.boolean if isinstance(instance, CompiledType) else None


@lower_builtin(bool, CompiledType)
def _is_not_none(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.icmp_unsigned("!=", values[0], values[0].type(None))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = CompiledType

    def generic_resolve(self, owner: CompiledType, name: str) -> Any:
        if name in owner.cls.all_fields:
            return owner.of_field(name)
        return MethodType(owner, name) if callable(getattr(owner.cls, name, None)) else None


@lower_getattr_generic(CompiledType)
def _get(context: Any, builder: Any, owner: CompiledType, address: Any, name: str) -> Any:
    field = owner.cls.all_fields.get(name)
    if field is None:
        return address
    if field.kind is None:
        return words.load(
            context, builder, owner.of_field(name), words.load(context, builder, owner, address, field.offset), 0
        )
    return words.load(context, builder, field.kind, address, field.offset)


@lower_setattr_generic(CompiledType)
def _set(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    owner, given = signature.args
    field = owner.cls.all_fields[name]
    if not field.is_open_to_kernels:
        raise TypeError(f"only Python can assign to {owner}.{name}")
    value = context.cast(builder, values[1], given, field.kind)
    words.store(context, builder, field.kind, value, values[0], field.offset)
