"""Damped least squares for a matrix whose every row spans few columns, by Givens's rotations.

Rows are rotated into R one by one, in the order of their first columns, so R keeps the same band.
The work is that of m rows times the square of the width.
"""

import math
from collections.abc import Generator
from typing import Any

import numpy as np

from ..native import borrowed, entry, lanewise
from .compressed import Compressed, column_at
from .vectors import Array, dot


def solve_banded(
    A: Compressed, r: Array, n: int, damping: float, pause: float
) -> Generator[None, None, Array]:
    """The d that minimises ‖A d − r‖² + damping ‖d‖². It pauses after about so many rotated entries."""
    firsts, width = spans(A, n)
    order, R = np.argsort(firsts, kind="stable"), np.zeros((n, width + 1))
    R[:, 0] = math.sqrt(max(damping, 1e-30))
    chunk = int(pause / width**2) + 1
    for done in range(0, len(r), chunk):
        _rotate_in(A, r, firsts, order[done : done + chunk], R)
        yield
    return _substitute(R)


@entry
def spans(A: Compressed, n: int) -> tuple[Array, int]:
    """The first nonzero column of each row, or n, and the most columns that a row spans."""
    A = borrowed(A)
    firsts, width = np.empty(len(A.starts) - 1, np.int64), 1
    for i in range(len(firsts)):
        first, last = n, 0
        for k in range(A.starts[i], A.starts[i + 1]):
            if A.values[k] != 0.0:
                column = column_at(A, i, k, n)
                first, last = min(first, column), max(last, column)
        firsts[i], width = first, max(width, last - first + 1)
    return firsts, width


@lanewise()
def _rotate(a: Any, b: Any, c: Any, s: Any) -> None:
    new_a, new_b = c * a + s * b, c * b - s * a
    a.store(new_a)
    b.store(new_b)


@entry
def _rotate_in(A: Compressed, r: Array, firsts: Array, rows: Array, R: Array) -> None:
    """Row j of `R` holds the band from the diagonal on, and then its right side."""
    A, R = borrowed((A, R))
    n, width = len(R), R.shape[1] - 1
    row = np.empty(width)
    for i in rows:
        row[:], first, right = 0.0, firsts[i], r[i]
        for k in range(A.starts[i], A.starts[i + 1]):
            if A.values[k] != 0.0:
                row[column_at(A, i, k, n) - first] = A.values[k]
        span = min(width, n - first)
        for k in range(span):
            if row[k] != 0.0:
                upper = R[first + k]
                length = math.sqrt(upper[0] * upper[0] + row[k] * row[k])
                c, s = upper[0] / length, row[k] / length
                _rotate(row[k:span], upper, c, -s)
                upper[width], right = c * upper[width] + s * right, c * right - s * upper[width]


@entry
def _substitute(R: Array) -> Array:
    R = borrowed(R)
    n, width = len(R), R.shape[1] - 1
    d = np.empty(n)
    for j in range(n - 1, -1, -1):
        d[j] = (R[j, width] - dot(d[j + 1 : j + width], R[j, 1:width])) / R[j, 0]
    return d
