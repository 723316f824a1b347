"""Small dense least squares by Householder's reflections, with the same bits on every processor.

A matrix is stored by columns here, as the rows of an array, so that each reflection is one pass.
"""

import math
from typing import Any

import numpy as np

from ..native import borrowed, inline, kernel, lanewise
from .vectors import Array, add, dot, largest, norm

_ROUNDING = 2.0**-52
_SAFE_DAMPING = 1e-13  # from here on, damping hides the directions that are nothing but rounding


@kernel
def damped_least_squares(J: Array, r: Array, damping: float) -> Array:
    """The d that minimises ‖J d − r‖² + damping ‖d‖². Without damping it is J⁺ r, whatever the rank."""
    (m, n), entries = J.shape, J.reshape(-1)
    peak = abs(entries[largest(entries)]) if m and n else 0.0
    if peak == 0.0:
        return np.zeros(n)
    root = math.sqrt(damping) / peak  # all is divided by the peak, so that no square overflows
    trusted = root * root >= _SAFE_DAMPING
    right = np.zeros(m + n)
    for i in range(m):
        right[i] = r[i] / peak
    if trusted and m < n:
        rows = np.zeros((m, n + m))
        for i in range(m):
            for j in range(n):
                rows[i, j] = J[i, j] / peak
        return _shortest(rows, right, root)
    columns = np.zeros((n, m + n if trusted else m))
    for i in range(m):
        for j in range(n):
            columns[j, i] = J[i, j] / peak
    if not trusted:
        return _by_rank(columns, right, root)
    diagonal = _triangulate(columns, root)
    for j in range(n):
        _reflect(columns[j, j : m + j + 1], right[j : m + j + 1])
    return _substitute(columns, diagonal, right)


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
def _shortest(rows: Array, right: Array, root: float) -> Array:
    """The d of the shortest (d, u) with J d + root · u = right, which is the damped solution too."""
    m, n = len(rows), rows.shape[1] - len(rows)
    diagonal, both = _triangulate(rows, root), np.zeros(rows.shape[1])
    for i in range(m):
        both[i] = (right[i] - dot(both[:i], rows[i, :i])) / diagonal[i]
    for i in range(m - 1, -1, -1):
        _reflect(rows[i, i : n + i + 1], both[i : n + i + 1])
    return both[:n]


@kernel
def _by_rank(columns: Array, right: Array, root: float) -> Array:
    """QR with the longest column first (Businger and Golub), until what is left is rounding."""
    columns = borrowed(columns)
    n, m = columns.shape
    order, squares, diagonal, rank = np.empty(n, np.int64), np.empty(n), np.empty(n), 0
    for j in range(n):
        order[j], squares[j] = j, dot(columns[j], columns[j])
    negligible = squares[largest(squares)] * (_ROUNDING * max(m, n)) ** 2
    while rank < min(m, n):
        j, pivot = rank, rank + largest(squares[rank:])
        if not squares[pivot] > negligible:
            break
        order[j], order[pivot] = order[pivot], order[j]
        for i in range(m):
            columns[j, i], columns[pivot, i] = columns[pivot, i], columns[j, i]
        reflector, rank = columns[j, j:], rank + 1
        diagonal[j] = _make_reflector(reflector)
        _reflect(reflector, right[j:m])
        for k in range(rank, n):
            t = -dot(reflector, columns[k, j:])
            columns[k, j] += t * reflector[0]
            squares[k] = _add_then_square(columns[k, rank:], t, reflector[1:])
    if rank == n and root == 0.0:
        shuffled = _substitute(columns, diagonal, right)
    else:
        rows = np.zeros((rank, n + rank))
        for i in range(rank):
            rows[i, i] = diagonal[i]
            for j in range(i + 1, n):
                rows[i, j] = columns[j, i]
        shuffled = _shortest(rows, right, root)
    d = np.empty(n)
    for j in range(n):
        d[order[j]] = shuffled[j]
    return d


@kernel
def _substitute(columns: Array, diagonal: Array, right: Array) -> Array:
    """R⁻¹ right, in place."""
    for j in range(len(diagonal) - 1, -1, -1):
        right[j] /= diagonal[j]
        add(right[:j], -right[j], columns[j, :j])
    return right[: len(diagonal)]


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
