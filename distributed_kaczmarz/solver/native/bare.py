"""Arrays as bare pointers, for code that does little but look up one index in another."""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from .structs import INT, WORD

TILE_HEIGHT, TILE_WIDTH = 8, 4  # a tile's sums fit in the registers of AVX2, AVX-512 and NEON alike
_COLUMN = ir.VectorType(ir.DoubleType(), TILE_HEIGHT)


@intrinsic
def pointers(typing: Any, value: Any) -> Any:
    """An argument's arrays, which can then only be indexed, with no test for a negative index.

    That is quicker both to run and to compile. Under NUMBA_BOUNDSCHECK they stay arrays, and are checked.
    """

    def pointed(kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            parts = [pointed(part) for part in kind]
            return types.BaseTuple.from_types(parts, getattr(kind, "instance_class", None))
        return kind if config.BOUNDSCHECK else types.CPointer(kind.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def bare(kind: Any, given: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                parts = [bare(part, builder.extract_value(given, k)) for k, part in enumerate(kind)]
                return context.make_tuple(builder, pointed(kind), parts)
            return given if config.BOUNDSCHECK else _data(context, builder, kind, given)

        return impl_ret_borrowed(context, builder, signature.return_type, bare(value, arguments[0]))

    return pointed(value)(value), generate


@intrinsic
def tile_product(
    typing: Any,
    tile: Any,
    values: Any,
    left: Any,
    right: Any,
    stride: Any,
    scales: Any,
    first: Any,
    depth: Any,
) -> Any:
    """Fill a tile, column after column: its entry i, j is the sum over k < depth of

        values[left + k · stride + i] · scales[first + k] · values[right + k · stride + j].

    It is summed in that order and with nothing fused, so its bits are the same everywhere.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        tile, values, left, right, stride, scales, first, depth = (
            _data(context, builder, kind, given)
            for kind, given in zip(signature.args, arguments, strict=True)
        )

        def column(base: Any, place: Any) -> Any:
            return builder.bitcast(builder.gep(base, [place]), _COLUMN.as_pointer())

        def spread(base: Any, place: Any) -> Any:
            single = builder.insert_element(_COLUMN(None), builder.load(builder.gep(base, [place])), WORD(0))
            return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), TILE_HEIGHT)(None))

        sums = [cgutils.alloca_once_value(builder, _COLUMN(None)) for _ in range(TILE_WIDTH)]
        with cgutils.for_range(builder, depth) as loop:
            row = builder.gep(values, [builder.mul(loop.index, stride)])
            entries = builder.load(column(row, left), align=8)
            entries = builder.fmul(entries, spread(scales, builder.add(first, loop.index)))
            for j, total in enumerate(sums):
                term = builder.fmul(entries, spread(row, builder.add(right, WORD(j))))
                builder.store(builder.fadd(builder.load(total), term), total)
        for j, total in enumerate(sums):
            builder.store(builder.load(total), column(tile, WORD(j * TILE_HEIGHT)), align=8)
        return context.get_dummy_value()

    return types.none(tile, values, INT, INT, INT, scales, INT, INT), generate


def _data(context: Any, builder: Any, kind: Any, given: Any) -> Any:
    return context.make_array(kind)(context, builder, given).data if isinstance(kind, types.Array) else given
