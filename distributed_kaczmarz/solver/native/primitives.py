"""Small operations that LLVM has and numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from .structs import INT, REAL, WORD


@intrinsic
def read_only(typing: Any, array: Any) -> Any:
    """The same array, with a type that compiled code cannot write to."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return impl_ret_borrowed(context, builder, signature.return_type, arguments[0])

    return array.copy(readonly=True)(array), generate


@intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """Start to bring an entry into the cache. An index out of range does no harm."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data, small = context.make_array(array)(context, builder, arguments[0]).data, ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, small, small, small])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, small(0), small(3), small(1)])  # to read, to keep, data
        return context.get_dummy_value()

    return types.none(array, INT), generate


@intrinsic
def wide_product(typing: Any, a: Any, b: Any) -> Any:
    """The high and the low word of a · b, all read as unsigned."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.mul(*(builder.zext(word, ir.IntType(128)) for word in arguments))
        halves = [builder.trunc(half, WORD) for half in (builder.lshr(product, product.type(64)), product)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(INT, 2)(INT, INT), generate


@intrinsic
def bits_of(typing: Any, number: Any) -> Any:
    return INT(REAL), lambda context, builder, signature, arguments: builder.bitcast(arguments[0], WORD)


@intrinsic
def from_bits(typing: Any, bits: Any) -> Any:
    return REAL(INT), lambda context, builder, signature, arguments: builder.bitcast(
        arguments[0], ir.DoubleType()
    )
