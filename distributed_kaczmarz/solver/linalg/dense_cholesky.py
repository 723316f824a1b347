"""Cholesky's factorisation G = L Lᵀ of a small, dense, positive definite matrix.

G and L are lower triangles, packed by rows, so that every sum runs over neighbouring entries.
"""

import math

from ..native import inline, kernel
from .vectors import Array, add, dot


@inline
def packed_row(triangle: Array, i: int) -> Array:
    """Its i + 1 entries, up to the diagonal."""
    return triangle[i * (i + 1) // 2 : (i + 1) * (i + 2) // 2]


@kernel
def factor(triangle: Array, size: int) -> None:
    """Overwrite G with L. The caller's damping must keep G positive definite beyond rounding."""
    for i in range(size):
        row = packed_row(triangle, i)
        _forward(triangle, row[:i])
        row[i] = math.sqrt(row[i] - dot(row[:i], row))


@kernel
def solve(triangle: Array, right: Array) -> None:
    """Overwrite `right` with (L Lᵀ)⁻¹ right."""
    _forward(triangle, right)
    for i in range(len(right) - 1, -1, -1):
        row = packed_row(triangle, i)
        right[i] /= row[i]
        add(right[:i], -right[i], row)


@inline
def _forward(triangle: Array, right: Array) -> None:
    for i in range(len(right)):
        row = packed_row(triangle, i)
        right[i] = (right[i] - dot(right[:i], row)) / row[i]
