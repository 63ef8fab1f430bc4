"""A vector of float64 lanes for kernels, which LLVM maps to the machine's registers.

The compiler vectorises loops on its own, but cannot keep a tile of rows in registers while
many samples pass over it. With this type the sweep does, and still reads as arithmetic.
Loads and stores are unchecked: every array has ``LANES`` spare elements at its end.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32

Lanes = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)  # type: ignore[no-untyped-call]


register_model(_LanesType)(_LanesModel)
_lanes = _LanesType()


def _instruction(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Turn ``emit(builder, *values)`` into a function that kernels can call."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return emit(builder, *values) or context.get_dummy_value()

        typers: list[Callable[..., Any]] = [
            lambda _, first: (signature, generate),
            lambda _, first, second: (signature, generate),
            lambda _, first, second, third: (signature, generate),
        ]
        function: Callable[..., Any] = intrinsic(typers[len(signature.args) - 1])
        return function

    return define


def _address(builder: Any, array: Any, position: Any) -> Any:
    data = builder.extract_value(array, 4)  # The data pointer in numba's array struct.
    return builder.bitcast(builder.gep(data, [position]), _VECTOR.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), order))


def _broadcast(builder: Any, value: Any) -> Any:
    lanes = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, lanes, lanes, [0] * LANES)


@_instruction(_lanes(types.float64[::1], types.int64))
def load(builder: Any, array: Any, position: Any) -> Any:
    """``array[position : position + LANES]``"""
    return builder.load(_address(builder, array, position), align=8)


@_instruction(types.void(types.float64[::1], types.int64, _lanes))
def store(builder: Any, array: Any, position: Any, lanes: Any) -> None:
    """``array[position : position + LANES] = lanes``"""
    builder.store(lanes, _address(builder, array, position), align=8)


@_instruction(_lanes(types.float64))
def fill(builder: Any, value: Any) -> Any:
    """The value in every lane."""
    return _broadcast(builder, value)


@_instruction(_lanes(types.float64, _lanes))
def shift_in(builder: Any, value: Any, lanes: Any) -> Any:
    """``[value, *lanes[:-1]]``"""
    return _shuffle(builder, _broadcast(builder, value), lanes, [*range(LANES - 1, 2 * LANES - 1)])


@_instruction(types.float64(_lanes))
def front(builder: Any, lanes: Any) -> Any:
    """``lanes[0]``"""
    return builder.extract_element(lanes, _INDEX(0))


@_instruction(types.float64(_lanes))
def last(builder: Any, lanes: Any) -> Any:
    """``lanes[-1]``"""
    return builder.extract_element(lanes, _INDEX(LANES - 1))


@_instruction(types.float64(_lanes))
def total(builder: Any, lanes: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    half = LANES // 2
    while half:
        upper = _shuffle(builder, lanes, lanes, [(lane + half) % LANES for lane in range(LANES)])
        lanes = builder.fadd(lanes, upper)
        half //= 2
    return builder.extract_element(lanes, _INDEX(0))


@_instruction(_lanes(_lanes, types.int64))
def head(builder: Any, lanes: Any, count: Any) -> Any:
    """The first ``count`` lanes, and zero in the others."""
    numbers = ir.Constant(_VECTOR, [float(lane) for lane in range(LANES)])
    limit = _broadcast(builder, builder.sitofp(count, ir.DoubleType()))
    return builder.select(builder.fcmp_ordered("<", numbers, limit), lanes, _VECTOR(None))


@_instruction(types.int64(_lanes, _lanes))
def above(builder: Any, lanes: Any, limits: Any) -> Any:
    """An integer with a bit set for each lane that exceeds its limit."""
    bits = builder.bitcast(builder.fcmp_ordered(">", lanes, limits), ir.IntType(LANES))
    return builder.zext(bits, ir.IntType(64))


@_instruction(types.int64(types.int64))
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return builder.cttz(bits, ir.IntType(1)(1))


@_instruction(_lanes(_lanes, _lanes))
def least(builder: Any, first: Any, second: Any) -> Any:
    """The smaller value in each lane."""
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


@_instruction(_lanes(_lanes, _lanes))
def greatest(builder: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


def _arithmetic(symbol: Callable[..., Any], emit: Callable[..., Any]) -> None:
    type_callable(symbol)(lambda _: lambda a, b: _lanes if a == b == _lanes else None)
    lower: Callable[..., Any] = lower_builtin
    lower(symbol, _lanes, _lanes)(lambda _, builder, __, values: emit(builder, *values))


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
