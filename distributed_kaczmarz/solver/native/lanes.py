"""Loops over arrays in explicit vector lanes, which give the same bits on every processor.

BLAS and `fastmath` order a sum to suit the hardware. Here entry k always goes to lane k mod 16,
the lanes are always added in the same tree, and no multiplication is fused with an addition.
"""

import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .structs import REAL, WORD

_WIDTH = 16
_VECTOR = ir.VectorType(ir.DoubleType(), _WIDTH)
_INDEX = ir.IntType(32)


class Lanes:
    """Sixteen neighbouring entries of an array, or sixteen copies of a number."""

    def __init__(self, builder: Any, value: Any, address: Any = None, mask: Any = None) -> None:
        self._builder, self.value, self._address, self._mask = builder, value, address, mask
        if address is not None:
            self.value = self._masked("load", _VECTOR, [address, _INDEX(8), mask, _VECTOR(None)])

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fadd(self.value, other.value))

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fsub(self.value, other.value))

    def __mul__(self, other: "Lanes") -> "Lanes":
        return Lanes(self._builder, self._builder.fmul(self.value, other.value))

    def store(self, other: "Lanes") -> None:
        self.value = other.value
        self._masked("store", ir.VoidType(), [self.value, self._address, _INDEX(8), self._mask])

    def _masked(self, action: str, result: Any, arguments: list[Any]) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        name = f"llvm.masked.{action}.v{_WIDTH}f64.p0"
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), arguments)


def lanewise(sums: int = 0) -> Callable[[Callable[..., Any]], Any]:
    """Turn a formula on `Lanes` into a loop for compiled code, over the length of its first argument.

    The formula returns `sums` terms, and the loop returns the total of each. Past the end of the
    arrays the lanes hold zeros.
    """

    def decorate(formula: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value) if kind != REAL else _spread(builder, value)
                for kind, value in zip(signature.args, arguments, strict=True)
            ]
            totals = _sweep(builder, formula, operands, sums)
            return totals[0] if sums == 1 else context.make_tuple(builder, signature.return_type, totals)

        def typer(typing: Any, *kinds: Any) -> Any:
            if all(kind == REAL or (kind.dtype, kind.ndim, kind.layout) == (REAL, 1, "C") for kind in kinds):
                return (REAL if sums == 1 else types.Tuple([REAL] * sums))(*kinds), generate
            return None

        first = inspect.Parameter("typing", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        typer.__signature__ = inspect.Signature([first, *inspect.signature(formula).parameters.values()])  # type: ignore[attr-defined]
        typer.__name__ = typer.__qualname__ = formula.__name__
        return intrinsic(typer)

    return decorate


def _sweep(builder: Any, formula: Callable[..., Any], operands: list[Any], sums: int) -> list[Any]:
    totals = [cgutils.alloca_once_value(builder, _VECTOR(None)) for _ in range(sums)]

    def apply(start: Any, mask: Any) -> None:
        lanes = [
            Lanes(builder, operand)
            if isinstance(operand, ir.Value)
            else Lanes(
                builder, None, builder.bitcast(builder.gep(operand.data, [start]), _VECTOR.as_pointer()), mask
            )
            for operand in operands
        ]
        terms = formula(*lanes)
        for total, term in zip(totals, [terms] if sums == 1 else terms or [], strict=True):
            builder.store(builder.fadd(builder.load(total), term.value), total)

    length = operands[0].nitems
    whole = builder.and_(length, WORD(-_WIDTH))
    with cgutils.for_range_slice(builder, WORD(0), whole, WORD(_WIDTH)) as (start, _):
        apply(start, ir.VectorType(ir.IntType(1), _WIDTH)([1] * _WIDTH))
    positions = ir.VectorType(WORD, _WIDTH)(list(range(_WIDTH)))
    apply(whole, builder.icmp_signed("<", positions, _spread(builder, builder.sub(length, whole))))
    return [_add_lanes(builder, builder.load(total)) for total in totals]


def _spread(builder: Any, number: Any) -> Any:
    single = builder.insert_element(ir.VectorType(number.type, _WIDTH)(None), number, _INDEX(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INDEX, _WIDTH)(None))


def _add_lanes(builder: Any, vector: Any) -> Any:
    while half := vector.type.count // 2:
        picks = (ir.VectorType(_INDEX, half)(list(range(first, first + half))) for first in (0, half))
        vector = builder.fadd(*(builder.shuffle_vector(vector, vector, pick) for pick in picks))
    return builder.extract_element(vector, _INDEX(0))
