"""Damped least squares for a matrix whose every row spans few columns, by Givens's rotations.

Rows are rotated into R one by one, in the order of their first columns, so R keeps the same band.
The work is that of m rows times the square of the width. Unlike the normal equations, it loses no
accuracy on a band that is not square, which from a differential equation is often very ill-conditioned.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from ..native import borrowed, entry, lanewise
from .compressed import Compressed, column_at
from .interface import CALL, PAUSE, CheckTime, Factors, Subproblem
from .vectors import Array, dot

_ROTATION, _ROTATED_ENTRY = 25, 0.3  # their measured work
_LEAST_DAMPING = 1e-30  # keeps R's diagonal from zero


class BandedQR:
    name = "banded QR"

    def cost(self, problem: Subproblem) -> float:
        width = _spans(problem.A, problem.n)[1]
        work = problem.rows * width * (_ROTATION + _ROTATED_ENTRY * width) + 3 * CALL
        return work if (problem.n + 2 * problem.m) * width <= problem.room else math.inf

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        firsts, width = _spans(problem.A, problem.n)
        order, R = np.argsort(firsts, kind="stable"), np.zeros((problem.n, width))
        R[:, 0] = math.sqrt(max(problem.damping, _LEAST_DAMPING))
        rotations, chunk = np.zeros((problem.m, width, 2)), int(PAUSE / _ROTATED_ENTRY / width**2) + 1
        for done in range(0, problem.m, chunk):
            _rotate_in(problem.A, firsts, order[done : done + chunk], R, rotations)
            check_time()
        return partial(_solve, firsts, order, R, rotations)


@entry
def _spans(A: Compressed, n: int) -> tuple[Array, int]:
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
def _rotate_in(A: Compressed, firsts: Array, rows: Array, R: Array, rotations: Array) -> None:
    """Row j of `R` holds the band from the diagonal on."""
    A, R = borrowed((A, R))
    n, width = R.shape
    row = np.empty(width)
    for i in rows:
        row[:], first = 0.0, firsts[i]
        for k in range(A.starts[i], A.starts[i + 1]):
            if A.values[k] != 0.0:
                row[column_at(A, i, k, n) - first] = A.values[k]
        span = min(width, n - first)
        for k in range(span):
            if row[k] != 0.0:
                upper = R[first + k]
                length = math.sqrt(upper[0] * upper[0] + row[k] * row[k])
                rotations[i, k, 0], rotations[i, k, 1] = c, s = upper[0] / length, row[k] / length
                _rotate(row[k:span], upper, c, -s)


@entry
def _solve(firsts: Array, order: Array, R: Array, rotations: Array, r: Array) -> Array:
    n, width = R.shape
    u = np.zeros(n)
    for i in order:
        right = r[i]
        for k in range(min(width, n - firsts[i])):
            j, c, s = firsts[i] + k, rotations[i, k, 0], rotations[i, k, 1]
            if c != 0.0 or s != 0.0:
                u[j], right = c * u[j] + s * right, c * right - s * u[j]
    for j in range(n - 1, -1, -1):
        u[j] = (u[j] - dot(u[j + 1 : j + width], R[j, 1:width])) / R[j, 0]
    return u
