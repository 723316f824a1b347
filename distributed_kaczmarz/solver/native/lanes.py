"""Loops in explicit SIMD lanes, which give the same bits on every processor.

BLAS and `fastmath` order a sum to suit the hardware, so its last bits differ between machines. Here the order
is fixed, and no multiplication is fused with an addition. LLVM splits a vector of lanes into as many
registers as the processor needs, which changes no result.

`lanewise` makes a loop over vectors from a formula for their entries. Entry k always goes to lane k mod 16,
and the 16 partial sums are always added in the same tree. `tile_product` is the inner loop of a blocked
matrix product.

Both are numba intrinsics. So the Python code here runs only while numba compiles, and emits LLVM code.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic

from .array_views import unwrap_array
from .primitives import INT32, Intrinsic
from .structs import INT, REAL, WORD

_LANES = 16
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_ALIGNMENT = 8  # in bytes: that of one float64, as a vector may start at any entry

# A tile's sums fit in the registers of AVX2, AVX-512 and NEON alike.
TILE_HEIGHT = 8
TILE_WIDTH = 4
_TILE_COLUMN = ir.VectorType(ir.DoubleType(), TILE_HEIGHT)


class Lanes:
    """Sixteen neighbouring entries of an array, or sixteen copies of a number, as a formula sees them.

    The operators +, − and * emit the instruction for all lanes. Lanes that were loaded from an array also
    have an `address`, and a `mask` of those that lie inside the array.
    """

    def __init__(
        self,
        builder: ir.IRBuilder,
        value: ir.Value,
        address: ir.Value | None = None,
        mask: ir.Value | None = None,
    ) -> None:
        self.value = value
        self._builder = builder
        self._address = address
        self._mask = mask

    @staticmethod
    def load(builder: ir.IRBuilder, data: ir.Value, start: ir.Value, mask: ir.Value) -> "Lanes":
        """Read the entries from `data[start]` on. The lanes outside the mask hold zero."""
        address = builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())
        zeros = _VECTOR(None)
        value = _call_masked(builder, "load", _VECTOR, [address, INT32(_ALIGNMENT), mask, zeros])
        return Lanes(builder, value, address, mask)

    def store(self, other: "Lanes") -> None:
        """Write `other` over these entries of the array. Later uses of them see the new values."""
        self.value = other.value
        arguments = [self.value, self._address, INT32(_ALIGNMENT), self._mask]
        _call_masked(self._builder, "store", ir.VoidType(), arguments)

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fadd(self.value, other.value))

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fsub(self.value, other.value))

    def __mul__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fmul(self.value, other.value))


def _call_masked(builder: ir.IRBuilder, action: str, result: ir.Type, arguments: list[ir.Value]) -> ir.Value:
    """Emit LLVM's masked "load" or "store", which touches no memory in the lanes outside the mask."""
    function_type = ir.FunctionType(result, [argument.type for argument in arguments])
    name = f"llvm.masked.{action}.v{_LANES}f64.p0"
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, arguments)


def lanewise(sums: int = 0) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Return a decorator that turns a formula on `Lanes` into a loop for compiled code.

    The loop takes floats and contiguous vectors of float64, and runs over the length of its first argument.
    The formula returns `sums` terms, and the loop returns the total of each. Past the end of the arrays the
    lanes hold zeros, so each term must be zero there. This is a dot product:

        @lanewise(sums=1)
        def dot(a, b):
            return a * b
    """

    def decorate(formula: Callable[..., Any]) -> Callable[..., Any]:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
        ) -> ir.Value:
            operands = []
            for numba_type, value in zip(signature.args, arguments, strict=True):
                if numba_type == REAL:
                    operands.append(_broadcast(builder, value, _LANES))
                else:
                    operands.append(context.make_array(numba_type)(context, builder, value))
            totals = _emit_loop(builder, formula, operands, sums)
            if sums == 1:
                return totals[0]
            return context.make_tuple(builder, signature.return_type, totals)

        def define(typing_context: Context, *argument_types: types.Type) -> Intrinsic | None:
            if not all(map(_is_operand_type, argument_types)):
                return None  # numba then reports that no implementation matches
            result_type = REAL if sums == 1 else types.Tuple([REAL] * sums)
            return result_type(*argument_types), generate

        # numba reads the loop's name and parameters from the function that defines it.
        first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        others = inspect.signature(formula).parameters.values()
        define.__signature__ = inspect.Signature([first, *others])  # type: ignore[attr-defined]
        define.__name__ = formula.__name__
        define.__qualname__ = formula.__name__
        return intrinsic(define)

    return decorate


def _is_operand_type(numba_type: types.Type) -> bool:
    """Return True for a float64, or a contiguous vector of them."""
    if numba_type == REAL:
        return True
    return numba_type.dtype == REAL and numba_type.ndim == 1 and numba_type.layout == "C"


def _emit_loop(
    builder: ir.IRBuilder,
    formula: Callable[..., Any],
    operands: list[ir.Value | cgutils.Structure],
    sums: int,
) -> list[ir.Value]:
    """Emit the loop of a formula over its operands, which are arrays or broadcast numbers.

    Return the total of each of the formula's terms.
    """
    partial_sums = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(sums)]

    def emit_block(start: ir.Value, mask: ir.Value) -> None:
        lanes = []
        for operand in operands:
            if isinstance(operand, ir.Value):
                lanes.append(Lanes(builder, operand))
            else:
                lanes.append(Lanes.load(builder, operand.data, start, mask))
        terms = formula(*lanes)
        if terms is None:
            terms = []
        elif sums == 1:
            terms = [terms]
        for partial_sum, term in zip(partial_sums, terms, strict=True):
            _accumulate(builder, partial_sum, term.value)

    # First come the full blocks of 16 entries.
    length = operands[0].nitems
    end_of_blocks = builder.and_(length, WORD(-_LANES))  # the length, rounded down to a multiple of 16
    all_lanes = ir.VectorType(ir.IntType(1), _LANES)([1] * _LANES)
    with cgutils.for_range_slice(builder, WORD(0), end_of_blocks, WORD(_LANES)) as (start, _):
        emit_block(start, all_lanes)

    # One more block takes the remaining 0 to 15 entries.
    lane_numbers = ir.VectorType(WORD, _LANES)(list(range(_LANES)))
    remainder = _broadcast(builder, builder.sub(length, end_of_blocks), _LANES)
    emit_block(end_of_blocks, builder.icmp_signed("<", lane_numbers, remainder))

    return [_sum_lanes(builder, builder.load(partial_sum)) for partial_sum in partial_sums]


def _broadcast(builder: ir.IRBuilder, number: ir.Value, count: int) -> ir.Value:
    """Emit a vector that holds `count` copies of a number."""
    in_first_lane = builder.insert_element(ir.VectorType(number.type, count)(None), number, INT32(0))
    all_from_first_lane = ir.VectorType(INT32, count)(None)
    return builder.shuffle_vector(in_first_lane, in_first_lane, all_from_first_lane)


def _accumulate(builder: ir.IRBuilder, total: ir.Value, term: ir.Value) -> None:
    """Emit `*total += term`, for a pointer to a vector."""
    builder.store(builder.fadd(builder.load(total), term), total)


def _sum_lanes(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
    """Emit the sum of a vector's lanes: add its upper half to its lower half, until one lane is left."""
    while vector.type.count > 1:
        half = vector.type.count // 2
        indices = ir.VectorType(INT32, half)
        lower = builder.shuffle_vector(vector, vector, indices(list(range(half))))
        upper = builder.shuffle_vector(vector, vector, indices(list(range(half, 2 * half))))
        vector = builder.fadd(lower, upper)
    return builder.extract_element(vector, INT32(0))


@intrinsic
def tile_product(
    typing_context: Context,
    tile: types.Array | types.CPointer,
    values: types.Array | types.CPointer,
    left: types.Integer,
    right: types.Integer,
    stride: types.Integer,
    scales: types.Array | types.CPointer,
    first: types.Integer,
    depth: types.Integer,
) -> Intrinsic:
    """Fill `tile`, column after column, with a block of TILE_HEIGHT by TILE_WIDTH of a product L D Lᵀ.

    `values` holds the columns of L, `stride` apart, and `scales` the diagonal of D. Entry (i, j) of the tile
    is the sum, over k < depth and in that order, of

        values[left + k · stride + i] · scales[first + k] · values[right + k · stride + j].
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, arguments: list[ir.Value]
    ) -> ir.Value:
        tile, values, left, right, stride, scales, first, depth = (
            unwrap_array(context, builder, numba_type, value)
            for numba_type, value in zip(signature.args, arguments, strict=True)
        )

        def vector_address(data: ir.Value, index: ir.Value) -> ir.Value:
            return builder.bitcast(builder.gep(data, [index]), _TILE_COLUMN.as_pointer())

        def broadcast_entry(data: ir.Value, index: ir.Value) -> ir.Value:
            return _broadcast(builder, builder.load(builder.gep(data, [index])), TILE_HEIGHT)

        column_sums = [cgutils.alloca_once_value(builder, _TILE_COLUMN(None)) for _ in range(TILE_WIDTH)]
        with cgutils.for_range(builder, depth) as loop:
            k = loop.index
            column_k = builder.gep(values, [builder.mul(k, stride)])
            left_entries = builder.load(vector_address(column_k, left), align=_ALIGNMENT)
            scaled_left = builder.fmul(left_entries, broadcast_entry(scales, builder.add(first, k)))
            for j, column_sum in enumerate(column_sums):
                right_entry = broadcast_entry(column_k, builder.add(right, WORD(j)))
                _accumulate(builder, column_sum, builder.fmul(scaled_left, right_entry))

        for j, column_sum in enumerate(column_sums):
            destination = vector_address(tile, WORD(j * TILE_HEIGHT))
            builder.store(builder.load(column_sum), destination, align=_ALIGNMENT)
        return context.get_dummy_value()

    return types.none(tile, values, INT, INT, INT, scales, INT, INT), generate
