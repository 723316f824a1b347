"""For each kind of set, the point nearest to x, as a patch of the entries that differ."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from .dense_rows import shortfall
from .matrices import dense_product, dense_row, sparse_product, sparse_row
from .native import call_python, inline, kernel, unpack
from .state import Patch
from .vectors import Array, norm


@inline
def _put(out: Patch, column: int, value: float) -> None:
    out.columns[out.size], out.values[out.size] = column, value
    out.size += 1


@inline
def _gap(j: int, product: float, lower: Array, upper: Array, norms: Array) -> float:
    """The signed distance along row j from a point with this product to its set."""
    rise = shortfall(lower[j] - product, upper[j] - product)
    return float(rise / norms[j]) if rise != 0.0 else 0.0


@kernel
def gap_to_dense_row(j: int, x: Array, lower: Array, upper: Array, norms: Array, *layout: Any) -> float:
    return _gap(j, dense_product(j, x, *layout), lower, upper, norms)


@kernel
def gap_to_sparse_row(j: int, x: Array, lower: Array, upper: Array, norms: Array, *layout: Any) -> float:
    return _gap(j, sparse_product(j, x, *layout), lower, upper, norms)


@kernel
def on_dense_row(
    j: int, x: Array, out: Patch, lower: Array, upper: Array, norms: Array, *layout: Any
) -> None:
    gap = gap_to_dense_row(j, x, lower, upper, norms, *layout)
    if gap != 0.0:
        row, t, columns, values = dense_row(j, x, *layout), gap / norms[j], out.columns, out.values
        for k in range(len(x)):
            columns[k], values[k] = k, x[k] + t * row[k]
        out.size = len(x)


@kernel
def on_sparse_row(
    j: int, x: Array, out: Patch, lower: Array, upper: Array, norms: Array, *layout: Any
) -> None:
    gap = gap_to_sparse_row(j, x, lower, upper, norms, *layout)
    if gap != 0.0:
        (columns, values), t = sparse_row(j, x, *layout), gap / norms[j]
        for k in range(len(columns)):
            _put(out, columns[k], x[columns[k]] + t * values[k])


@kernel
def in_box(j: int, x: Array, out: Patch, lower: Array, upper: Array) -> None:
    outside = False
    for k in range(len(x)):  # without a branch, so that it is vectorised
        outside |= (x[k] < lower[k]) | (x[k] > upper[k])
    for k in range(len(x) if outside else 0):
        if not lower[k] <= x[k] <= upper[k]:
            _put(out, k, lower[k] if x[k] < lower[k] else upper[k])


@kernel
def in_ball(j: int, x: Array, out: Patch, center: Array, radius: float) -> None:
    offset = out.values
    for k in range(len(x)):
        offset[k] = x[k] - center[k]
    distance = norm(offset)
    if distance > radius:
        for k in range(len(x)):
            _put(out, k, center[k] + radius / distance * offset[k])


@kernel
def in_simplex(j: int, x: Array, out: Patch, total: float) -> None:
    """max(x − τ, 0), with Michelot's (1986) iteration for the τ that makes it sum to `total`."""
    top = -math.inf
    for value in x:
        top = max(top, value)
    level, count = -2 * total, len(x) + 1  # τ − top, which keeps huge entries from swamping `total`
    while True:
        above, remaining = 0.0, 0
        for value in x:
            if value - top > level:
                above, remaining = above + (value - top), remaining + 1
        if remaining >= count:
            break
        level, count = (above - total) / remaining, remaining
    for k in range(len(x)):
        _put(out, k, max(x[k] - top - level, 0.0))


@inline
def _put_all(out: Patch, point: Any) -> None:
    if len(point) != len(out.values):
        raise InputError("A ConvexSet's projection must return as many entries as x has.")
    for k in range(len(point)):
        _put(out, k, np.float64(point[k]))


def compiled_projection(project: Callable[..., Any]) -> Callable[..., Any]:
    def nearest(bound: Any, arguments: Any) -> None:
        _, x, out = arguments
        _put_all(out, project(x.copy(), *unpack(bound)))

    return nearest


@kernel
def ask_python(j: int, x: Array, out: Patch, answer: int, point: Array) -> None:
    call_python(answer, j)
    _put_all(out, point)
