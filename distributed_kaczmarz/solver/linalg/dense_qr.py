"""Small dense least squares by Householder's reflections, whatever the shape and the rank.

A matrix is stored by columns here, as the rows of an array, so that each reflection is one pass.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..native import borrowed, entry, inline, kernel, lanewise
from .compressed import Compressed, column_at
from .interface import CheckTime, Factors, Subproblem
from .vectors import Array, add, dot, largest, norm

_EPSILON = 2.0**-52
_SAFE_DAMPING = 1e-13  # from here on, damping hides the directions that are nothing but rounding
_COPIED_ENTRY, _REFLECTED_ENTRY = 2, 0.25  # their measured work
_LONGEST = 3e8  # of work, as this factorisation cannot be interrupted


class DenseQR:
    name = "dense QR"

    def cost(self, problem: Subproblem) -> float:
        entries = problem.rows * problem.free
        work = entries * (_COPIED_ENTRY + _REFLECTED_ENTRY * min(problem.rows, problem.free))
        return work if work <= _LONGEST and entries <= problem.room else math.inf

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        used = problem.weights.nonzero()[0], problem.scales.nonzero()[0], problem.n
        return partial(_solve_part, *used, _factor_part(*used, problem.A, problem.damping))


class _QR(NamedTuple):
    """Of J / peak, so that no square overflows. A wide or rank-deficient R is factored again, by its rows."""

    peak: float
    order: Array  # of the columns
    columns: Array  # the reflectors, and above them R
    diagonal: Array
    rows: Array  # the same for the second factorisation, if there is one
    row_diagonal: Array


@entry
def _factor_part(rows: Array, free: Array, n: int, A: Compressed, damping: float) -> _QR:
    A, matrix, places = borrowed(A), np.zeros((len(rows), len(free))), np.full(n, -1)
    for j in range(len(free)):
        places[free[j]] = j
    for i in range(len(rows)):
        for k in range(A.starts[rows[i]], A.starts[rows[i] + 1]):
            place = places[column_at(A, rows[i], k, n)]
            if place >= 0:
                matrix[i, place] = A.values[k]
    return _factor(matrix, damping)


@entry
def _solve_part(rows: Array, free: Array, n: int, qr: _QR, r: Array) -> Array:
    right, u = np.empty(len(rows)), np.zeros(n)
    for i in range(len(rows)):
        right[i] = r[rows[i]]
    solution = _solve(qr, right)
    for j in range(len(free)):
        u[free[j]] = solution[j]
    return u


@kernel
def damped_least_squares(J: Array, r: Array, damping: float) -> Array:
    """The d that minimises ‖J d − r‖² + damping ‖d‖². Without damping it is J⁺ r."""
    return _solve(_factor(J, damping), r)


@kernel
def _factor(J: Array, damping: float) -> _QR:
    (m, n), entries, order, none = J.shape, J.reshape(-1), np.arange(J.shape[1]), np.empty((0, 0))
    peak = abs(entries[largest(entries)]) if m and n else 0.0
    if peak == 0.0:
        return _QR(peak, order, none, np.empty(0), none, np.empty(0))
    root = math.sqrt(damping) / peak
    trusted = root * root >= _SAFE_DAMPING
    if trusted and m < n:
        rows = np.zeros((m, n + m))
        for i in range(m):
            for j in range(n):
                rows[i, j] = J[i, j] / peak
        return _QR(peak, order, none, np.empty(0), rows, _triangulate(rows, root))
    columns = np.zeros((n, m + n if trusted else m))
    for i in range(m):
        for j in range(n):
            columns[j, i] = J[i, j] / peak
    diagonal = _triangulate(columns, root) if trusted else _triangulate_by_rank(columns, order)
    rank = len(diagonal)
    if trusted or (rank == n and root == 0.0):
        return _QR(peak, order, columns, diagonal, none, np.empty(0))
    rows = np.zeros((rank, n + rank))
    for i in range(rank):
        rows[i, i] = diagonal[i]
        for j in range(i + 1, n):
            rows[i, j] = columns[j, i]
    return _QR(peak, order, columns, diagonal, rows, _triangulate(rows, root))


@kernel
def _solve(qr: _QR, r: Array) -> Array:
    m, n, columns, rows = len(r), len(qr.order), qr.columns, qr.rows
    right, d = np.zeros(m + n), np.zeros(n)
    if not len(columns) and not len(rows):
        return d
    for i in range(m):
        right[i] = r[i] / qr.peak
    for j in range(len(qr.diagonal)):
        end = min(m + j + 1, columns.shape[1])
        _reflect(columns[j, j:end], right[j:end])
    if rows.shape[1]:  # the shortest (d, v) with R d + √damping v = right, whose d is the damped solution too
        for i in range(len(rows)):
            right[i] = (right[i] - dot(right[:i], rows[i, :i])) / qr.row_diagonal[i]
        right[len(rows) :] = 0.0
        for i in range(len(rows) - 1, -1, -1):
            _reflect(rows[i, i : n + i + 1], right[i : n + i + 1])
    else:
        for j in range(n - 1, -1, -1):
            right[j] /= qr.diagonal[j]
            add(right[:j], -right[j], columns[j, :j])
    for j in range(n):
        d[qr.order[j]] = right[j]
    return d


@kernel
def _triangulate(columns: Array, root: float) -> Array:
    """QR of columns whose last entries become root · I. Gives R's diagonal, and leaves the reflectors."""
    columns = borrowed(columns)
    count, height = len(columns), columns.shape[1] - len(columns)
    diagonal = np.empty(count)
    for j in range(count):
        end = height + j + 1
        columns[j, end - 1] = root
        diagonal[j] = _make_reflector(columns[j, j:end])
        for k in range(j + 1, count):
            _reflect(columns[j, j:end], columns[k, j:end])
    return diagonal


@kernel
def _triangulate_by_rank(columns: Array, order: Array) -> Array:
    """QR with the longest column first (Businger and Golub, 1965), until what is left is rounding."""
    columns = borrowed(columns)
    n, m = columns.shape
    squares, diagonal, rank = np.empty(n), np.empty(n), 0
    for j in range(n):
        squares[j] = dot(columns[j], columns[j])
    negligible = squares[largest(squares)] * (_EPSILON * max(m, n)) ** 2
    while rank < min(m, n):
        j, pivot = rank, rank + largest(squares[rank:])
        if not squares[pivot] > negligible:
            break
        order[j], order[pivot] = order[pivot], order[j]
        for i in range(m):
            columns[j, i], columns[pivot, i] = columns[pivot, i], columns[j, i]
        reflector, rank = columns[j, j:], rank + 1
        diagonal[j] = _make_reflector(reflector)
        for k in range(rank, n):
            t = -dot(reflector, columns[k, j:])
            columns[k, j] += t * reflector[0]
            squares[k] = _add_then_square(columns[k, rank:], t, reflector[1:])
    return diagonal[:rank]


@kernel
def _make_reflector(v: Array) -> float:
    """Overwrite v so that I − v vᵀ maps the old v onto the first axis. Gives where."""
    length = norm(v)
    image, scale = -math.copysign(length, v[0]), length * math.sqrt(1.0 + abs(v[0]) / length)
    v[0] -= image
    for k in range(len(v)):
        v[k] /= scale
    return image


@inline
def _reflect(reflector: Array, y: Array) -> None:
    add(y, -dot(reflector, y), reflector)


@lanewise(sums=1)
def _add_then_square(x: Any, t: Any, a: Any) -> Any:
    x.store(x + t * a)
    return x * x
