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
from numba import config, types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 32
FEW = 8  # The lanes of a short vector, which wastes less on a short row.
_FEATURES = vars(config)["CPU_FEATURES"]
if _FEATURES is None:
    _FEATURES = get_host_cpu_features()  # type: ignore[no-untyped-call]
# The bytes in a register of the machine that numba compiles for.
REGISTER = 64 if "+avx512f" in _FEATURES else 32
# The registers in a long vector, which has enough to keep every multiplier busy.
MANY = 8
# A *woven* vector deals its lanes out to the registers in turn. To move every lane up by one, only
# one register is then shifted, and the others change their names.
_WOVEN = sorted(range(LANES), key=lambda lane: lane % (4 * LANES // REGISTER))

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


def _long(dtype: Any) -> _LanesType:
    return _LanesType(dtype, MANY * REGISTER * 8 // dtype.bitwidth)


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


def _call(builder: Any, name: str, *values: Any) -> Any:
    vector = values[0].type
    function = get_or_insert_function(  # type: ignore[no-untyped-call]
        builder.module,
        ir.FunctionType(vector, [vector] * len(values)),
        f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}",
    )
    return builder.call(function, values)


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


@_instruction(lambda array, _: _long(array.dtype)(array, types.int64))
def load_many(builder: Any, array: Any, position: Any) -> Any:
    """As much of ``array[position:]`` as fills ``MANY`` registers."""
    size = 4 if array.type.elements[4].pointee == ir.FloatType() else 8
    return builder.load(_address(builder, array, position, MANY * REGISTER // size), align=4)


@_instruction(lambda lanes, array, _: lanes(lanes, array, types.int64))
def slide(builder: Any, lanes: Any, array: Any, position: Any) -> Any:
    """``load_many(array, position)``, given the same from one register further back."""
    count = lanes.type.count
    loaded = builder.load(_address(builder, array, position, count), align=4)
    kept = count - count // MANY
    order = [*range(count - kept, count), *range(count + kept, 2 * count)]
    return _shuffle(builder, lanes, loaded, order)  # LLVM drops the loads that this leaves unused.


@_instruction(lambda array, _, lanes: types.void(array, types.int64, lanes))
def store(builder: Any, array: Any, position: Any, lanes: Any) -> None:
    """``array[position : position + len(lanes)] = lanes``"""
    builder.store(lanes, _address(builder, array, position, lanes.type.count), align=4)


@_instruction(lambda _: (lanes := _LanesType(types.float64, LANES))(lanes))
def fill(builder: Any, lanes: Any) -> Any:
    """A number in every lane, as float64."""
    return lanes


@_instruction(_lanewise)
def fill_like(builder: Any, _: Any, lanes: Any) -> Any:
    """A number in every lane of a vector such as the first."""
    return lanes


@_instruction(_lanewise)
def weave(builder: Any, lanes: Any) -> Any:
    """The same lanes, woven."""
    return _shuffle(builder, lanes, lanes, _WOVEN)


@_instruction(_lanewise)
def shift_in_woven(builder: Any, value: Any, lanes: Any) -> Any:
    """``[value, *lanes[:-1]]``, for woven lanes."""
    order = [LANES + _WOVEN.index(lane - 1) if lane else 0 for lane in _WOVEN]
    return _shuffle(builder, value, lanes, order)


@_instruction(lambda _: types.int64(types.uint32))
def unweave_bits(builder: Any, bits: Any) -> Any:
    """Put what :func:`above` gave for woven lanes in their plain order."""
    woven = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    plain = _shuffle(builder, woven, woven, [_WOVEN.index(lane) for lane in range(LANES)])
    return builder.zext(builder.bitcast(plain, bits.type), ir.IntType(64))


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
        lanes = builder.fadd(lanes, _shuffle(builder, lanes, lanes.type(None), order))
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


@_instruction(lambda lanes: types.int64(lanes))
def nonzero(builder: Any, lanes: Any) -> Any:
    """An integer with a bit set for each lane of integers that is not 0."""
    bits = builder.icmp_unsigned("!=", lanes, lanes.type(None))
    return builder.zext(builder.bitcast(bits, ir.IntType(lanes.type.count)), ir.IntType(64))


@_instruction(lambda _: types.int64(types.int64))
def count_bits(builder: Any, bits: Any) -> Any:
    """How many bits are set."""
    return builder.ctpop(bits)


@_instruction(lambda _: types.int64(types.int64))
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return builder.cttz(bits, ir.IntType(1)(1))


@_instruction(_lanewise)
def least(builder: Any, first: Any, second: Any) -> Any:
    """The smaller value in each lane."""
    return _least(builder, first, second)


@_instruction(_lanewise)
def least_by_bits(builder: Any, first: Any, second: Any) -> Any:
    """As :func:`least`, unless a lane has two different values with a minus sign.

    It compares integers, which leaves the multipliers free.
    """
    bits = 32 if first.type.element == ir.FloatType() else 64
    integers = ir.VectorType(ir.IntType(bits), first.type.count)
    own, others = builder.bitcast(first, integers), builder.bitcast(second, integers)
    smaller = builder.select(builder.icmp_signed("<", own, others), own, others)
    return builder.bitcast(smaller, first.type)


@_instruction(_lanewise)
def greatest(builder: Any, first: Any, second: Any) -> Any:
    """The larger value in each lane."""
    return _greatest(builder, first, second)


@_instruction(_lanewise)
def multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """``first * second + addend``, rounded once or twice as suits the machine.

    So no result may depend on its last bit.
    """
    return _call(builder, "fmuladd", first, second, addend)


@_instruction(_lanewise)
def root(builder: Any, lanes: Any) -> Any:
    """The square root of each lane."""
    return _call(builder, "sqrt", lanes)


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
