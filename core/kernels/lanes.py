"""Vectors for kernels, which LLVM maps to the machine's registers.

The compiler vectorises loops on its own, but it cannot keep a vector in registers from one turn of
a loop to the next, nor sum in a fixed order. With this type a kernel can, and still reads as
arithmetic. Lanes are float64 or float32, as the array that they came from. A number beside them
stands for itself in every lane. Loads and stores are unchecked, so an array needs spare elements.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
FEW = 8  # The lanes of a short vector, which wastes less on a short row.

Lanes = Any
_Emitter = Callable[..., Any]
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Lanes({count} x {dtype})")


class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _LanesType) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), lanes.count)
        super().__init__(manager, lanes, vector)  # type: ignore[no-untyped-call]


register_model(_LanesType)(_LanesModel)


def _instruction(signature_of: Callable[..., Any]) -> Callable[[_Emitter], Callable[..., Any]]:
    """Turn ``emit(builder, *values)`` into a function that kernels can call.

    ``signature_of`` takes the arguments' types.
    """

    def define(emit: _Emitter) -> Callable[..., Any]:
        def typed(*given: Any) -> tuple[Any, _Emitter]:
            wanted = signature_of(*given)
            return wanted.return_type(*given), _lowered(emit, wanted.args)

        typers: list[Callable[..., Any]] = [
            lambda _, first: typed(first),
            lambda _, first, second: typed(first, second),
            lambda _, first, second, third: typed(first, second, third),
        ]
        function: Callable[..., Any] = intrinsic(typers[emit.__code__.co_argcount - 2])
        return function

    return define


def _lowered(emit: _Emitter, wanted: tuple[Any, ...]) -> _Emitter:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        converted = []
        for value, given, target in zip(values, signature.args, wanted, strict=True):
            if isinstance(target, _LanesType) and given != target:
                number = context.cast(builder, value, given, target.dtype)
                converted.append(_broadcast(builder, number, target.count))
            else:
                converted.append(context.cast(builder, value, given, target))
        return emit(builder, *converted) or context.get_dummy_value()

    return generate


def _lanewise(*given: Any) -> Any:
    """The signature of lanes from lanes, where all but one may be given as numbers."""
    (lanes,) = {one for one in given if isinstance(one, _LanesType)}
    return lanes(*[lanes] * len(given))


def _address(builder: Any, array: Any, position: Any, count: int) -> Any:
    data = builder.extract_value(array, 4)  # The data pointer in numba's array struct.
    vector = ir.VectorType(data.type.pointee, count)
    return builder.bitcast(builder.gep(data, [position]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _broadcast(builder: Any, value: Any, count: int) -> Any:
    lanes = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, lanes, lanes, [0] * count)


def _fold(builder: Any, lanes: Any, combine: _Emitter) -> Any:
    while half := lanes.type.count // 2:
        lower = _shuffle(builder, lanes, lanes, [*range(half)])
        lanes = combine(builder, lower, _shuffle(builder, lanes, lanes, [*range(half, 2 * half)]))
    return builder.extract_element(lanes, _INDEX(0))


def _least(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", first, second), first, second)


def _greatest(builder: Any, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", first, second), first, second)


@_instruction(lambda array, _: _LanesType(array.dtype, LANES)(array, types.int64))
def load(builder: Any, array: Any, position: Any) -> Any:
    """``array[position : position + LANES]``"""
    return builder.load(_address(builder, array, position, LANES), align=4)


@_instruction(lambda array, _: _LanesType(array.dtype, FEW)(array, types.int64))
def load_few(builder: Any, array: Any, position: Any) -> Any:
    """``array[position : position + FEW]``"""
    return builder.load(_address(builder, array, position, FEW), align=4)


@_instruction(lambda array, _, __: types.void(array, types.int64, _LanesType(array.dtype, LANES)))
def store(builder: Any, array: Any, position: Any, lanes: Any) -> None:
    """``array[position : position + LANES] = lanes``"""
    builder.store(lanes, _address(builder, array, position, LANES), align=4)


@_instruction(lambda _: (lanes := _LanesType(types.float64, LANES))(lanes))
def fill(builder: Any, lanes: Any) -> Any:
    """A number in every lane, as float64."""
    return lanes


@_instruction(_lanewise)
def fill_like(builder: Any, _: Any, lanes: Any) -> Any:
    """A number in every lane of a vector such as the first."""
    return lanes


@_instruction(_lanewise)
def shift_in(builder: Any, value: Any, lanes: Any) -> Any:
    """``[value, *lanes[:-1]]``"""
    count = lanes.type.count
    return _shuffle(builder, value, lanes, [*range(count - 1, 2 * count - 1)])


@_instruction(lambda lanes: lanes.dtype(lanes))
def last(builder: Any, lanes: Any) -> Any:
    """``lanes[-1]``"""
    return builder.extract_element(lanes, _INDEX(lanes.type.count - 1))


@_instruction(lambda lanes: lanes.dtype(lanes))
def total(builder: Any, lanes: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    return _fold(builder, lanes, ir.IRBuilder.fadd)


@_instruction(lambda lanes: lanes.dtype(lanes))
def lowest(builder: Any, lanes: Any) -> Any:
    """``min(lanes)``"""
    return _fold(builder, lanes, _least)


@_instruction(lambda lanes: lanes.dtype(lanes))
def highest(builder: Any, lanes: Any) -> Any:
    """``max(lanes)``"""
    return _fold(builder, lanes, _greatest)


@_instruction(_lanewise)
def running_total(builder: Any, lanes: Any) -> Any:
    """In each lane, the sum of the lanes up to it."""
    count, reach = lanes.type.count, 1
    while reach < count:
        # The upper half of each group of lanes gains the total of its lower half.
        order = [lane // reach * reach - 1 if lane & reach else count for lane in range(count)]
        lanes = builder.fadd(lanes, _shuffle(builder, lanes, lanes.type([-0.0] * count), order))
        reach *= 2
    return lanes


@_instruction(lambda lanes, _: lanes(lanes, lanes))
def head(builder: Any, lanes: Any, count: Any) -> Any:
    """The first ``count`` lanes, and zero in the others."""
    numbers = lanes.type([float(lane) for lane in range(lanes.type.count)])
    return builder.select(builder.fcmp_ordered("<", numbers, count), lanes, lanes.type(None))


@_instruction(lambda *given: types.int64(*_lanewise(*given).args))
def above(builder: Any, lanes: Any, limits: Any) -> Any:
    """An integer with a bit set for each lane that exceeds its limit."""
    bits = builder.bitcast(builder.fcmp_ordered(">", lanes, limits), ir.IntType(lanes.type.count))
    return builder.zext(bits, ir.IntType(64))


@_instruction(lambda _: types.int64(types.int64))
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return builder.cttz(bits, ir.IntType(1)(1))


@_instruction(_lanewise)
def least(builder: Any, first: Any, second: Any) -> Any:
    """The smaller value in each lane."""
    return _least(builder, first, second)


@_instruction(_lanewise)
def greatest(builder: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""
    return _greatest(builder, first, second)


@_instruction(_lanewise)
def multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """``first * second + addend``, rounded once or twice as suits the machine.

    So no result may depend on its last bit.
    """
    vector = first.type
    name = f"llvm.fmuladd.v{vector.count}{vector.element.intrinsic_name}"
    function = get_or_insert_function(  # type: ignore[no-untyped-call]
        builder.module, ir.FunctionType(vector, [vector] * 3), name
    )
    return builder.call(function, [first, second, addend])


def _arithmetic(symbol: Callable[..., Any], emit: _Emitter) -> None:
    def result(first: Any, second: Any) -> Any:
        fits = first == second or isinstance(second, types.Number)
        return first if isinstance(first, _LanesType) and fits else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lowered(emit, (signature.return_type,) * 2)(context, builder, signature, values)

    type_callable(symbol)(lambda _: result)
    lower: Callable[..., Any] = lower_builtin
    for second in (_LanesType, types.Number):
        lower(symbol, _LanesType, second)(generate)


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
