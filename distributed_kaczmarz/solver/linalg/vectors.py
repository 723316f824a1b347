"""The dense arithmetic of the solver. Each function is one pass over its arrays."""

import math
from typing import Any

import numpy as np

from ..native import bits_of, inline, kernel, lanewise
from ..native.structs import address_of

Array = np.ndarray
ROUND_OFF = 1e-15  # the relative error of a short sum


@lanewise(sums=1)
def dot(a: Any, b: Any) -> Any:
    return a * b


@lanewise(sums=3)
def pair_dots(x: Any, a: Any, b: Any) -> Any:
    return a * x, b * x, a * b


@lanewise(sums=4)
def four_dots(x: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    return x * a, x * b, x * c, x * d


@lanewise(sums=1)
def squared_distance(a: Any, b: Any) -> Any:
    return (a - b) * (a - b)


@lanewise()
def add(x: Any, t: Any, a: Any) -> None:
    x.store(x + t * a)


@lanewise(sums=1)
def add_then_dot(x: Any, t: Any, a: Any, following: Any) -> Any:
    x.store(x + t * a)
    return following * x


@lanewise(sums=3)
def add_then_pair_dots(x: Any, s: Any, a: Any, t: Any, b: Any, c: Any, d: Any) -> Any:
    x.store(x + (s * a + t * b))
    return c * x, d * x, c * d


@lanewise(sums=1)
def copy_then_square(target: Any, source: Any) -> Any:
    target.store(source)
    return source * source


@inline
def largest(values: Array) -> int:
    """The place of the first entry of largest magnitude. NaN counts as larger than any number."""
    best, place = -1, 0
    for k in range(len(values)):
        size = bits_of(abs(values[k]))  # ordered as the magnitudes are
        if size > best:
            best, place = size, k
    return place


@inline
def norm_from(square: float, values: Array) -> float:
    """The norm of `values`, given the sum of their squares, which may have overflowed or underflowed."""
    return math.sqrt(square) if 1e-280 < square < 1e280 else _rescaled_norm(values)


@kernel
def norm(values: Array) -> float:
    return norm_from(dot(values, values), values)


@kernel
def _rescaled_norm(values: Array) -> float:
    peak = abs(values[largest(values)]) if len(values) else 0.0
    if not 0.0 < peak < math.inf:
        return peak
    square = 0.0
    for value in values:
        square += (value / peak) * (value / peak)
    return peak * math.sqrt(square)


def aligned(rows: int, columns: int) -> Array:
    """An empty matrix whose every row starts on a cache line, which makes a pass over it faster."""
    stride = -(-columns // 8) * 8
    space = np.zeros(rows * stride + 7)
    start = -address_of(space) % 64 // 8
    return space[start : start + rows * stride].reshape(rows, stride)[:, :columns]
