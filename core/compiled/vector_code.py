"""The LLVM code for `core/store/vectors.py`, which says what each operation does.

LLVM makes a vector of whatever registers the processor has: one of 512 bits, or several smaller.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import types

Function = TypeVar("Function", bound=Callable[..., object])

LANES = 8

_numba: Any = extending  # these two are not annotated
_types: Any = types

_VectorType = type("_VectorType", (_types.Type,), {"__module__": __name__})
_VECTOR, _ROW = _VectorType("Vector"), _types.Array(_types.float64, 1, "C")
_FLOAT, _INT, _CONSTANT = _types.float64, _types.int64, _types.IntegerLiteral
_LLVM_VECTOR, _LLVM_INT = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_ALIGNMENT = 8  # in bytes: a vector may begin at any float


def _code(result: Any, *kinds: Any) -> Callable[[Any], Callable[[Function], Function]]:
    """Turn a writer of LLVM code into a decorator, which makes it a function's compiled form."""

    def attach(write: Any, function: Function) -> Function:
        @functools.wraps(function)
        def signature(*given: Any) -> Any:
            taken = []
            for kind, actual in zip(kinds, given, strict=True):
                if kind is _CONSTANT and not isinstance(actual, _CONSTANT):
                    return None  # numba then tries again, with the constants' values
                taken.append(actual if kind is _CONSTANT else kind)
            return result(*taken)

        def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def unpacked(kind: Any, value: Any) -> Any:
                if kind == _ROW:
                    return context.make_array(_ROW)(context, builder, value)
                return kind.literal_value if isinstance(kind, _CONSTANT) else value

            written = write(builder, *map(unpacked, signature.args, arguments))
            return written or context.get_dummy_value()

        _numba.type_callable(function)(lambda _: signature)
        _numba.lower_builtin(function, *kinds)(lower)
        return function

    return lambda write: functools.partial(attach, write)


@_code(_VECTOR, _ROW, _INT)
def load(builder: Any, row: Any, start: Any) -> Any:
    address, is_whole, inside = _place(builder, row, start)
    with builder.if_else(is_whole) as (then, otherwise):
        with then:
            whole = builder.load(address, align=_ALIGNMENT), builder.block
        with otherwise:
            arguments = address, _LLVM_INT(_ALIGNMENT), inside, _LLVM_VECTOR([-np.inf] * LANES)
            part = _masked(builder, "load", _LLVM_VECTOR, *arguments), builder.block
    loaded = builder.phi(_LLVM_VECTOR)
    loaded.add_incoming(*whole)
    loaded.add_incoming(*part)
    return loaded


@_code(_types.none, _ROW, _INT, _VECTOR)
def save(builder: Any, row: Any, start: Any, vector: Any) -> None:
    address, is_whole, inside = _place(builder, row, start)
    with builder.if_else(is_whole) as (then, otherwise):
        with then:
            builder.store(vector, address, align=_ALIGNMENT)
        with otherwise:
            _masked(builder, "store", ir.VoidType(), vector, address, _LLVM_INT(_ALIGNMENT), inside)


@_code(_VECTOR, _FLOAT)
def filled(builder: Any, value: Any) -> Any:
    return _spread(builder, value)


@_code(_VECTOR, _FLOAT)
def counting_from(builder: Any, first: Any) -> Any:
    return builder.fadd(_spread(builder, first), _LLVM_VECTOR([float(n) for n in range(LANES)]))


@_code(_VECTOR, _VECTOR, _VECTOR)
def maximum(builder: Any, kept: Any, other: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", other, kept), other, kept)


@_code(_VECTOR, _VECTOR, _VECTOR)
def exceeds(builder: Any, vector: Any, other: Any) -> Any:
    return builder.uitofp(builder.fcmp_ordered(">", vector, other), _LLVM_VECTOR)


@_code(_VECTOR, _VECTOR, _VECTOR, _CONSTANT, _CONSTANT)
def lanes(builder: Any, low: Any, high: Any, first: int, step: int) -> Any:
    taken = ir.VectorType(_LLVM_INT, LANES)([first + step * n for n in range(LANES)])
    return builder.shuffle_vector(low, high, taken)


def _spread(builder: Any, value: Any) -> Any:
    """A vector with this float or integer in every lane."""
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    in_first = builder.insert_element(empty, value, _LLVM_INT(0))
    return builder.shuffle_vector(in_first, empty, ir.VectorType(_LLVM_INT, LANES)(None))


def _place(builder: Any, row: Any, start: Any) -> tuple[Any, Any, Any]:
    """The address of `row[start]`, whether all the lanes from there are in the row, and which."""
    left = builder.sub(row.nitems, start)
    numbers = ir.VectorType(left.type, LANES)(list(range(LANES)))
    address = builder.bitcast(builder.gep(row.data, [start]), _LLVM_VECTOR.as_pointer())
    is_whole = builder.icmp_signed(">=", left, left.type(LANES))
    return address, is_whole, builder.icmp_signed("<", numbers, _spread(builder, left))


def _masked(builder: Any, access: str, result: Any, *arguments: Any) -> Any:
    """A load or a store of some lanes only."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{access}.v{LANES}f64.p0"
    return builder.call(builder.module.declare_intrinsic(name, fnty=kind), arguments)


def _add_arithmetic(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def result(left: Any, right: Any) -> Any:
        return _VECTOR if left == _VECTOR and right in (_VECTOR, _FLOAT) else None

    def lower(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        left, right = arguments
        right = right if signature.args[1] == _VECTOR else _spread(builder, right)
        return getattr(builder, instruction)(left, right)

    _numba.type_callable(function)(lambda _: result)
    for right in (_VECTOR, _FLOAT):
        _numba.lower_builtin(function, _VECTOR, right)(lower)


_numba.register_model(_VectorType)(
    lambda manager, kind: _numba.models.PrimitiveModel(manager, kind, _LLVM_VECTOR)
)
_add_arithmetic(operator.add, "fadd")
_add_arithmetic(operator.sub, "fsub")
_add_arithmetic(operator.mul, "fmul")
