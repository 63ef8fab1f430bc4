"""SIMD vectors for kernels, which LLVM maps to the machine's registers.

The compiler vectorises loops on its own, but it cannot keep a vector in registers from one turn of
a loop to the next, nor sum in a fixed order. With this type a kernel can, and still reads as
arithmetic. A vector's elements, its lanes, are float64 or float32, as the array that it came from.
A number beside it stands for itself in every lane. Loads and stores are unchecked, so an array
needs spare elements.
"""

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
# An interleaved vector deals its lanes out to the registers in turn. To move every lane up by one,
# only one register is then shifted, and the others change their names.
_INTERLEAVED = sorted(range(LANES), key=lambda lane: lane % (4 * LANES // REGISTER))

Vector = Any
_Emitter = Callable[..., Any]
_INDEX = ir.IntType(32)


class _VectorType(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({count} x {dtype})")


class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _VectorType) -> None:
        lowered = ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.count)
        super().__init__(manager, vector, lowered)  # type: ignore[no-untyped-call]


register_model(_VectorType)(_VectorModel)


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
            if isinstance(target, _VectorType) and given != target:
                number = context.cast(builder, value, given, target.dtype)
                converted.append(_broadcast(builder, number, target.count))
            else:
                converted.append(context.cast(builder, value, given, target))
        return emit(builder, *converted) or context.get_dummy_value()

    return generate


def _lanewise(*given: Any) -> Any:
    """The signature of a vector from vectors, where all but one may be given as numbers."""
    (vector,) = {one for one in given if isinstance(one, _VectorType)}
    return vector(*[vector] * len(given))


def _long(dtype: Any) -> _VectorType:
    return _VectorType(dtype, MANY * REGISTER * 8 // dtype.bitwidth)


def _address(builder: Any, array: Any, position: Any, count: int) -> Any:
    data = builder.extract_value(array, 4)  # The data pointer in numba's array struct.
    vector = ir.VectorType(data.type.pointee, count)
    return builder.bitcast(builder.gep(data, [position]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(order))(order))


def _broadcast(builder: Any, value: Any, count: int) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, count)(ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, first, first, [0] * count)


def _fold(builder: Any, vector: Any, combine: _Emitter) -> Any:
    while half := vector.type.count // 2:
        lower = _shuffle(builder, vector, vector, [*range(half)])
        upper = _shuffle(builder, vector, vector, [*range(half, 2 * half)])
        vector = combine(builder, lower, upper)
    return builder.extract_element(vector, _INDEX(0))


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


@_instruction(lambda array, _: _VectorType(array.dtype, LANES)(array, types.int64))
def load(builder: Any, array: Any, position: Any) -> Any:
    """``array[position : position + LANES]``"""
    return builder.load(_address(builder, array, position, LANES), align=4)


@_instruction(lambda array, _: _VectorType(array.dtype, FEW)(array, types.int64))
def load_few(builder: Any, array: Any, position: Any) -> Any:
    """``array[position : position + FEW]``"""
    return builder.load(_address(builder, array, position, FEW), align=4)


@_instruction(lambda array, _: _long(array.dtype)(array, types.int64))
def load_many(builder: Any, array: Any, position: Any) -> Any:
    """As much of ``array[position:]`` as fills ``MANY`` registers."""
    size = 4 if array.type.elements[4].pointee == ir.FloatType() else 8
    return builder.load(_address(builder, array, position, MANY * REGISTER // size), align=4)


@_instruction(lambda vector, array, _: vector(vector, array, types.int64))
def slide(builder: Any, vector: Any, array: Any, position: Any) -> Any:
    """``load_many(array, position)``, given the same from one register further back."""
    count = vector.type.count
    loaded = builder.load(_address(builder, array, position, count), align=4)
    kept = count - count // MANY
    order = [*range(count - kept, count), *range(count + kept, 2 * count)]
    return _shuffle(builder, vector, loaded, order)  # LLVM drops the loads that this leaves unused.


@_instruction(lambda array, _, vector: types.void(array, types.int64, vector))
def store(builder: Any, array: Any, position: Any, vector: Any) -> None:
    """``array[position : position + len(vector)] = vector``"""
    builder.store(vector, _address(builder, array, position, vector.type.count), align=4)


@_instruction(lambda _: (vector := _VectorType(types.float64, LANES))(vector))
def fill(builder: Any, vector: Any) -> Any:
    """A number in every lane, as float64."""
    return vector


@_instruction(_lanewise)
def fill_like(builder: Any, _: Any, vector: Any) -> Any:
    """A number in every lane of a vector such as the first."""
    return vector


@_instruction(_lanewise)
def interleave(builder: Any, vector: Any) -> Any:
    """The same lanes, interleaved."""
    return _shuffle(builder, vector, vector, _INTERLEAVED)


@_instruction(_lanewise)
def shift_in_interleaved(builder: Any, value: Any, vector: Any) -> Any:
    """``[value, *vector[:-1]]``, for interleaved lanes."""
    order = [LANES + _INTERLEAVED.index(lane - 1) if lane else 0 for lane in _INTERLEAVED]
    return _shuffle(builder, value, vector, order)


@_instruction(lambda _: types.int64(types.uint32))
def deinterleave_bits(builder: Any, bits: Any) -> Any:
    """Put what :func:`above` gave for interleaved lanes in their plain order."""
    flags = builder.bitcast(bits, ir.VectorType(ir.IntType(1), LANES))
    plain = _shuffle(builder, flags, flags, [_INTERLEAVED.index(lane) for lane in range(LANES)])
    return builder.zext(builder.bitcast(plain, bits.type), ir.IntType(64))


@_instruction(lambda vector: vector.dtype(vector))
def last(builder: Any, vector: Any) -> Any:
    """``vector[-1]``"""
    return builder.extract_element(vector, _INDEX(vector.type.count - 1))


@_instruction(lambda vector: vector.dtype(vector))
def total(builder: Any, vector: Any) -> Any:
    """The sum of the lanes, in a fixed order."""
    return _fold(builder, vector, ir.IRBuilder.fadd)


@_instruction(lambda vector: vector.dtype(vector))
def lowest(builder: Any, vector: Any) -> Any:
    """``min(vector)``"""
    return _fold(builder, vector, _least)


@_instruction(lambda vector: vector.dtype(vector))
def highest(builder: Any, vector: Any) -> Any:
    """``max(vector)``"""
    return _fold(builder, vector, _greatest)


@_instruction(_lanewise)
def running_total(builder: Any, vector: Any) -> Any:
    """In each lane, the sum of the lanes up to it."""
    count, reach = vector.type.count, 1
    while reach < count:
        # The upper half of each group of lanes gains the total of its lower half.
        order = [lane // reach * reach - 1 if lane & reach else count for lane in range(count)]
        vector = builder.fadd(vector, _shuffle(builder, vector, vector.type(None), order))
        reach *= 2
    return vector


@_instruction(lambda vector, _: vector(vector, vector))
def head(builder: Any, vector: Any, count: Any) -> Any:
    """The first ``count`` lanes, and zero in the others."""
    numbers = vector.type([float(lane) for lane in range(vector.type.count)])
    return builder.select(builder.fcmp_ordered("<", numbers, count), vector, vector.type(None))


@_instruction(lambda *given: types.int64(*_lanewise(*given).args))
def above(builder: Any, vector: Any, limits: Any) -> Any:
    """An integer with a bit set for each lane that exceeds its limit."""
    bits = builder.bitcast(builder.fcmp_ordered(">", vector, limits), ir.IntType(vector.type.count))
    return builder.zext(bits, ir.IntType(64))


@_instruction(lambda vector: types.int64(vector))
def nonzero(builder: Any, vector: Any) -> Any:
    """An integer with a bit set for each lane of integers that is not 0."""
    bits = builder.icmp_unsigned("!=", vector, vector.type(None))
    return builder.zext(builder.bitcast(bits, ir.IntType(vector.type.count)), ir.IntType(64))


@_instruction(lambda _: types.int64(types.int64))
def count_bits(builder: Any, bits: Any) -> Any:
    """How many bits are set."""
    return builder.ctpop(bits)


@_instruction(lambda _: types.int64(types.int64))
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The position of the lowest bit that is set."""
    return builder.cttz(bits, ir.IntType(1)(1))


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


# The smaller, and the larger, value in each lane.
least, greatest = map(_instruction(_lanewise), (_least, _greatest))


@_instruction(_lanewise)
def multiply_add(builder: Any, first: Any, second: Any, addend: Any) -> Any:
    """``first * second + addend``, rounded once or twice as suits the machine.

    So no result may depend on its last bit.
    """
    return _call(builder, "fmuladd", first, second, addend)


@_instruction(_lanewise)
def root(builder: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return _call(builder, "sqrt", vector)


def _arithmetic(symbol: Callable[..., Any], emit: _Emitter) -> None:
    def result(first: Any, second: Any) -> Any:
        fits = first == second or isinstance(second, types.Number)
        return first if isinstance(first, _VectorType) and fits else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lowered(emit, (signature.return_type,) * 2)(context, builder, signature, values)

    type_callable(symbol)(lambda _: result)
    lower: Callable[..., Any] = lower_builtin
    for second in (_VectorType, types.Number):
        lower(symbol, _VectorType, second)(generate)


_arithmetic(operator.add, ir.IRBuilder.fadd)
_arithmetic(operator.sub, ir.IRBuilder.fsub)
_arithmetic(operator.mul, ir.IRBuilder.fmul)
_arithmetic(operator.truediv, ir.IRBuilder.fdiv)
