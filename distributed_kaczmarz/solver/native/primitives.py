"""Machine operations that numba does not offer: prefetch, wide multiplication, bit casts and a clock.

Each is a numba intrinsic, which only compiled code can call, and without the first argument. numba calls it
while it compiles, with the types of the other arguments. It returns their signature, and a function that
emits the LLVM code.
"""

import time
from collections.abc import Callable

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .structs import INT, REAL, WORD

CodeGenerator = Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]
Intrinsic = tuple[Signature, CodeGenerator]  # what the definition of an intrinsic returns

INT32 = ir.IntType(32)
_INT128 = ir.IntType(128)


@intrinsic
def prefetch(typing_context: Context, array: types.Array, index: types.Integer) -> Intrinsic:
    """Start to bring `array[index]` into the processor's cache. An index out of range does no harm."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        function_type = ir.FunctionType(ir.VoidType(), [address.type, INT32, INT32, INT32])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for_reading = INT32(0)
        highest_locality = INT32(3)
        data_cache = INT32(1)
        builder.call(function, [address, for_reading, highest_locality, data_cache])
        return context.get_dummy_value()

    return types.none(array, INT), generate


@intrinsic
def wide_product(typing_context: Context, a: types.Integer, b: types.Integer) -> Intrinsic:
    """Return the high and the low 64 bits of a · b, with all four numbers read as unsigned."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        wide_a = builder.zext(arguments[0], _INT128)
        wide_b = builder.zext(arguments[1], _INT128)
        product = builder.mul(wide_a, wide_b)
        high = builder.trunc(builder.lshr(product, _INT128(64)), WORD)
        low = builder.trunc(product, WORD)
        return context.make_tuple(builder, signature.return_type, [high, low])

    return types.UniTuple(INT, 2)(INT, INT), generate


@intrinsic
def monotonic_seconds(typing_context: Context) -> Intrinsic:
    """Return the seconds on a monotonic wall clock. A CPU clock takes twenty times as long to read."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([WORD, WORD]))
        function_type = ir.FunctionType(INT32, [INT32, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, function_type, "clock_gettime")
        builder.call(function, [INT32(time.CLOCK_MONOTONIC), timespec])
        double = ir.DoubleType()
        fields = builder.load(timespec)
        seconds = builder.sitofp(builder.extract_value(fields, 0), double)
        nanoseconds = builder.sitofp(builder.extract_value(fields, 1), double)
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return REAL(), generate


@intrinsic
def bits_of(typing_context: Context, number: types.Float) -> Intrinsic:
    """Return the int64 that has the same bits as a float64."""
    return INT(REAL), _generate_bitcast


@intrinsic
def from_bits(typing_context: Context, bits: types.Integer) -> Intrinsic:
    """Return the float64 that has the same bits as an int64."""
    return REAL(INT), _generate_bitcast


def _generate_bitcast(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
) -> ir.Value:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))
