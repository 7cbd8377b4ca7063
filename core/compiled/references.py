"""Passing a named tuple from kernel to kernel as one pointer.

numba passes a tuple as all the numbers in it, and an array is about nine. A tuple of forty arrays
then costs hundreds of instructions at every call, which are slow to run and slower to compile.
Here its fields are laid out in memory once, as Python calls a kernel, and are read where needed.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeVar

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.registry import cpu_target

Fields = TypeVar("Fields", bound=tuple[Any, ...])

_WORD = 8  # bytes; every field starts at a whole word


def by_reference(named_tuple: type[Fields]) -> type[Fields]:
    """For a class of named tuples that Python gives to kernels.

    A kernel may read its fields, unpack it and pass it on. It may not loop over it, and may return
    neither it nor its arrays.
    """

    def type_of(value: Fields, context: Any) -> Any:
        kinds = [extending.typeof_impl(field, context) for field in value]
        return None if None in kinds else _Reference(kinds, type(value))

    extending.typeof_impl.register(named_tuple)(type_of)
    return named_tuple


def describe_references(module: Any) -> None:
    """Tell LLVM that no write to an array changes the fields, so it may read them before a loop."""
    for function in module.functions:
        for argument in function.args:
            if size := getattr(argument.type, "referenced_bytes", 0):
                argument.add_attribute("noalias")
                argument.attributes.align = _WORD
                argument.attributes.dereferenceable = size


class _Reference(types.NamedTuple):
    """To numba's type checks it is a named tuple like any other."""

    @cached_property
    def offsets(self) -> list[int]:
        """In bytes: of each field, and then of the end. An inner reference's fields lie inside."""
        return [0, *accumulate(map(_size_of, self.types))]


def _size_of(kind: Any) -> int:
    if isinstance(kind, _Reference):
        return kind.offsets[-1]
    context = cpu_target.target_context
    size: int = context.get_abi_sizeof(context.get_value_type(kind))
    return size + -size % _WORD


@extending.register_model(_Reference)
def _model(manager: Any, kind: _Reference) -> Any:
    pointer = ir.IntType(8).as_pointer()
    pointer.referenced_bytes = _size_of(kind)  # for `describe_references`
    return extending.models.PrimitiveModel(manager, kind, pointer)


def _address(builder: Any, start: Any, offset: int) -> Any:
    return builder.gep(start, [ir.IntType(64)(offset)], inbounds=True)


def _field(context: Any, builder: Any, kind: _Reference, start: Any, place: int) -> Any:
    address, field = _address(builder, start, kind.offsets[place]), kind.types[place]
    if isinstance(field, _Reference):
        return address
    return builder.load(builder.bitcast(address, context.get_value_type(field).as_pointer()))


@extending.lower_getattr_generic(_Reference)
def _by_name(context: Any, builder: Any, kind: _Reference, start: Any, name: str) -> Any:
    return _field(context, builder, kind, start, kind.fields.index(name))


@extending.lower_builtin("static_getitem", _Reference, types.IntegerLiteral)
def _by_place(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, (start, place) = signature.args[0], arguments
    return _field(context, builder, kind, start, place % len(kind))


@extending.unbox(_Reference)
def _from_python(kind: _Reference, named_tuple: Any, call: Any) -> Any:
    """The caller holds the tuple until the kernel returns, so its arrays need no counting."""
    builder = call.builder
    python = call.context.subtarget(enable_nrt=False).get_python_api(builder)
    room = cgutils.alloca_once(builder, ir.ArrayType(ir.IntType(64), _size_of(kind) // _WORD))
    start, failed = builder.bitcast(room, python.voidptr), cgutils.false_bit
    for field, value, offset in _leaves(python, kind, named_tuple, 0):
        address = _address(builder, start, offset)
        if isinstance(field, types.Array):
            python.numba_array_adaptor(value, address)  # it fails only for what is no array
        else:
            native = call.unbox(field, value)
            builder.store(native.value, builder.bitcast(address, native.value.type.as_pointer()))
            failed = builder.or_(failed, native.is_error)
    return extending.NativeValue(start, is_error=failed)


def _leaves(python: Any, kind: _Reference, value: Any, start: int) -> Iterator[Any]:
    """The type, the Python object and the offset of each field, those of inner references too."""
    for place, field in enumerate(kind.types):
        inner, offset = python.tuple_getitem(value, place), start + kind.offsets[place]
        if isinstance(field, _Reference):
            yield from _leaves(python, field, inner, offset)
        else:
            yield field, inner, offset
