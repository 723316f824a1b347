"""The rows of Ax = b and of Ax ≤ b."""

from typing import Any

import numpy as np

from ..engine.state import GRADIENT, RESIDUALS, Run
from ..linalg.vectors import Array
from ..native import Hook, inline, kernel, prefetch, read_only
from .adapters import as_direction
from .matrices import Matrix, dense_row, product, sparse_row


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
