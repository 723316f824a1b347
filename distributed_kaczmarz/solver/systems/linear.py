"""The rows of Ax = b and of Ax ≤ b."""

from typing import Any

import numpy as np

from ..engine.state import GRADIENT, RESIDUALS, Run
from ..linalg.vectors import Array, aligned, norm
from ..native import Hook, borrowed, entry, inline, kernel, prefetch, read_only
from .adapters import as_direction
from .matrices import Matrix, dense_row, product, sparse_row

BATCH, _PRODUCTS_PER_BATCH = 8, 3  # so many points side by side cost about as much as so many alone
_AHEAD = 24  # entries, whose unknowns are fetched early. Without that a pass takes three times as long
_CACHED_ENTRIES = 100_000


def row_functions(matrix: Matrix) -> tuple[Any, Any]:
    return _residual, _sparse_gradient if matrix.sparse else _dense_gradient


def attach_sparse(run: Run, matrix: Matrix, inequality: bool, args: tuple[Any, ...]) -> None:
    """The same rows as `row_functions` gives, by faster ways."""
    run.evaluate = Hook(RESIDUALS, _sparse_residuals, args)
    run.differentiate = Hook(GRADIENT, _sparse_gradient, args, as_direction)
    if not inequality and matrix.n < 2**31:
        run.row_entries, run.row_starts, run.row_columns = matrix.layout
        run.row_norms = matrix.gradient_norms


@kernel
def _sparse_residuals(rows: Array, x: Array, out: Array, b: Array, inequality: int, *layout: Any) -> None:
    """A sum waits for each addition, which leaves time to fetch the next row."""
    entries, starts, columns = layout
    for place, i in enumerate(rows):
        if place + 1 == len(rows):
            out[place] = _residual(i, x, b, inequality, *layout)
            return
        total, ahead = 0.0, starts[rows[place + 1]] - starts[i]
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            prefetch(entries, np.int64(k) + ahead)
            prefetch(columns, np.int64(k) + ahead)
            total += entries[k] * x[np.uint64(columns[k])]
        out[place] = 0.0 if inequality and total - b[i] < 0.0 else total - b[i]


@inline
def _residual(i: int, x: Array, b: Array, inequality: int, *layout: Any) -> float:
    value = product(i, x, layout) - b[i]
    return 0.0 if inequality and value < 0.0 else float(value)


@inline
def _dense_gradient(i: int, x: Array, b: Array, inequality: int, *layout: Any) -> Any:
    if inequality and _residual(i, x, b, inequality, *layout) == 0.0:
        return read_only(np.zeros(len(x)))
    return dense_row(i, x, *layout)


@inline
def _sparse_gradient(i: int, x: Array, b: Array, inequality: int, *layout: Any) -> Any:
    columns, values = sparse_row(i, x, *layout)
    if inequality and _residual(i, x, b, inequality, *layout) == 0.0:
        return columns[:0], values[:0]
    return columns, values


def pays_to_batch(matrix: Matrix) -> bool:
    """Whether `residual_norms` is worth its space: the matrix is beyond the caches, and far larger than x."""
    return matrix.sparse and len(matrix.layout[0]) > max(_CACHED_ENTRIES, 2 * BATCH * (matrix.m + matrix.n))


def residual_norms(matrix: Matrix, b: Array, inequality: bool, points: list[Array]) -> Array:
    """‖f‖ at up to `BATCH` points, with the bits of one at a time, from one pass over a sparse matrix."""
    if len(points) < _PRODUCTS_PER_BATCH:
        return np.array([_norm_at(x, b, int(inequality), *matrix.layout) for x in points])
    side_by_side = aligned(1, BATCH * matrix.n)[0]  # each unknown's values fill one cache line
    for k, x in enumerate(points):
        side_by_side[k::BATCH] = x
    return np.asarray(_norms(side_by_side, b, int(inequality), *matrix.layout)[: len(points)])


@entry
def _norm_at(x: Array, b: Array, inequality: int, entries: Array, starts: Array, columns: Array) -> float:
    f = np.empty(len(b))
    _sparse_residuals(np.arange(len(b)), x, f, b, inequality, entries, starts, columns)
    return float(norm(f))


@entry
def _norms(X: Array, b: Array, inequality: int, entries: Array, starts: Array, columns: Array) -> Array:
    f, last = np.empty((BATCH, len(b))), len(columns) - 1
    for i in range(len(b)):
        t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = 0.0  # in registers, which an array would not be
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            prefetch(X, BATCH * np.int64(columns[min(np.int64(k) + _AHEAD, last)]))  # type: ignore[call-overload]
            a, x = entries[k], borrowed(X)[BATCH * np.int64(columns[k]) :]
            t0, t1, t2, t3 = t0 + a * x[0], t1 + a * x[1], t2 + a * x[2], t3 + a * x[3]
            t4, t5, t6, t7 = t4 + a * x[4], t5 + a * x[5], t6 + a * x[6], t7 + a * x[7]
        for point, total in enumerate((t0, t1, t2, t3, t4, t5, t6, t7)):
            f[point, i] = 0.0 if inequality and total - b[i] < 0.0 else total - b[i]
    return np.array([norm(f[point]) for point in range(BATCH)])
