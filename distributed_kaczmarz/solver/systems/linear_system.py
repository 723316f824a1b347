"""The residuals and gradients of a linear system, Ax = b or Ax ≤ b.

Row i has the residual ⟨aᵢ, x⟩ − bᵢ, and the gradient aᵢ. If every row is an inequality, the kernels here are
given `clip`, and themselves take the maximum of the residual and 0. A system with both kinds of row goes
through `inequalities.py`, as a nonlinear one does.

The second half of the module computes f at several points in one pass over a sparse matrix, for a solve's
history. Every product with a sparse row is summed from left to right, so all these paths give the same bits.
"""

import weakref
from typing import NamedTuple

import numpy as np

from ..engine.run import GRADIENT, RESIDUALS, Run
from ..linalg.row_matrix import RowMatrix, dense_row, row_dot_dense, row_dot_sequential, sparse_row
from ..linalg.vectors import Array, aligned_zeros, norm_and_max
from ..native import Hook, borrowed, entry, inline, kernel, prefetch, read_only
from .function_hooks import gradient_adapter, residual_adapter
from .inequalities import attach_inequalities
from .matrices import Matrix

POINTS_PER_BATCH = 8  # the values of one unknown at so many points fill a cache line
_MIN_POINTS_PER_BATCH = 3  # a batch costs about as much as so many points alone
_PREFETCH_DISTANCE = 24  # in entries of the matrix. Without prefetching, a batch takes three times as long
_MAX_CACHED_ENTRIES = 100_000  # a sparse matrix of this size is taken to stay in the processor's caches


class LinearPart(NamedTuple):
    """The data of a system whose function is f(x) = Ax − b."""

    matrix: Matrix
    b: Array


def attach_linear(run: Run, linear_part: LinearPart, inequalities: Array | None) -> None:
    """Give the run the hooks of a linear system. `inequalities` marks rows, or is None if there are none."""
    matrix, b = linear_part
    clip = inequalities is not None and bool(inequalities.all())
    args = (matrix.rows, b, int(clip))
    if matrix.sparse:
        run.evaluate_signed = Hook(RESIDUALS, _sparse_residuals, args)
        run.differentiate = Hook(GRADIENT, _sparse_gradient, args, gradient_adapter)
    else:
        run.evaluate_signed = Hook(RESIDUALS, _dense_residual, args, residual_adapter)
        run.differentiate = Hook(GRADIENT, _dense_gradient, args, gradient_adapter)
    attach_inequalities(run, None if clip else inequalities)

    run.has_matrix = 1
    run.matrix = matrix.rows
    if matrix.sparse and inequalities is None:  # turn on the fast path of engine/sparse_steps.py
        run.gradient_norms = matrix.gradient_norms


def offer_columns(run: Run, matrix: Matrix) -> None:
    """Let the run's rules ask for the columns of its matrix, which are then copied."""
    weak_run = weakref.proxy(run)  # it owns the function below, which must not own it

    def make_transpose(_: int) -> None:
        weak_run.transpose = matrix.transposed().rows
        weak_run.has_transpose = 1

    run.keep_alive(make_transpose)
    run.make_transpose = id(make_transpose)


@inline
def _clip_if(clip: int, residual: float) -> float:
    """Return max(residual, 0) if `clip` is set, and otherwise the residual. NaN stays NaN."""
    return 0.0 if clip and residual < 0.0 else residual


@inline
def _dense_residual(i: int, x: Array, A: RowMatrix, b: Array, clip: int) -> float:
    return _clip_if(clip, row_dot_dense(A, i, x) - b[i])


@inline
def _dense_gradient(i: int, x: Array, A: RowMatrix, b: Array, clip: int) -> Array:
    if clip and _dense_residual(i, x, A, b, clip) == 0.0:
        return read_only(np.zeros(len(x)))  # both results must have one type
    return dense_row(A, i)


@inline
def _sparse_residual(i: int, x: Array, A: RowMatrix, b: Array, clip: int) -> float:
    return _clip_if(clip, row_dot_sequential(A, i, x) - b[i])


@inline
def _sparse_gradient(i: int, x: Array, A: RowMatrix, b: Array, clip: int) -> tuple[Array, Array]:
    columns, values = sparse_row(A, i)
    if clip and _sparse_residual(i, x, A, b, clip) == 0.0:
        return columns[:0], values[:0]
    return columns, values


@kernel
def _sparse_residuals(rows: Array, x: Array, out: Array, A: RowMatrix, b: Array, clip: int) -> None:
    """Write the residuals of some rows to `out`.

    A sequential sum waits for each addition, which leaves time to prefetch the next row meanwhile.
    """
    indptr = A.indptr
    indices = A.indices
    data = A.data
    # Keep this loop free of calls to other kernels, around which numba would count references to the arrays.
    for position in range(len(rows)):
        i = rows[position]
        entries = range(np.uint64(indptr[i]), np.uint64(indptr[i + 1]))
        total = 0.0
        if position + 1 < len(rows):
            to_next_row = indptr[rows[position + 1]] - indptr[i]
            for k in entries:
                prefetch(data, np.int64(k) + to_next_row)
                prefetch(indices, np.int64(k) + to_next_row)
                total += data[k] * x[indices[k]]
        else:
            for k in entries:
                total += data[k] * x[indices[k]]
        residual = total - b[i]
        out[position] = 0.0 if clip and residual < 0.0 else residual


def is_worth_batching(matrix: Matrix) -> bool:
    """Return True if the matrix is sparse, too large for the caches, and far larger than a batch's arrays."""
    batch_entries = POINTS_PER_BATCH * (matrix.m + matrix.n)
    return matrix.sparse and len(matrix.data) > max(_MAX_CACHED_ENTRIES, 2 * batch_entries)


def residual_sizes(
    matrix: Matrix, b: Array, inequality: bool, points: list[Array]
) -> list[tuple[float, float]]:
    """Return ‖f‖ and the largest |fᵢ| at up to `POINTS_PER_BATCH` points.

    The system is a sparse Ax = b, or Ax ≤ b if `inequality`.
    """
    clip = int(inequality)
    if len(points) < _MIN_POINTS_PER_BATCH:
        return [norm_and_max(_single_residuals(x, matrix.rows, b, clip)) for x in points]
    interleaved = aligned_zeros(1, POINTS_PER_BATCH * matrix.n)[0]
    for k, x in enumerate(points):
        interleaved[k::POINTS_PER_BATCH] = x
    residuals = _batch_residuals(interleaved, matrix.rows, b, clip)
    return [norm_and_max(at_point) for at_point in residuals[: len(points)]]


@entry
def _single_residuals(x: Array, A: RowMatrix, b: Array, clip: int) -> Array:
    residuals = np.empty(len(b))
    _sparse_residuals(np.arange(len(b)), x, residuals, A, b, clip)
    return residuals


@entry
def _batch_residuals(interleaved: Array, A: RowMatrix, b: Array, clip: int) -> Array:
    """Return f at eight points, as rows. Unknown j of point p is `interleaved[8 * j + p]`."""
    indptr = A.indptr
    indices = A.indices
    data = A.data
    last_entry = len(indices) - 1
    residuals = np.empty((POINTS_PER_BATCH, len(b)))
    for i in range(len(b)):
        t0 = t1 = t2 = t3 = t4 = t5 = t6 = t7 = 0.0  # these stay in registers, as an array would not
        for k in range(np.uint64(indptr[i]), np.uint64(indptr[i + 1])):
            later_column = indices[min(int(np.int64(k)) + _PREFETCH_DISTANCE, last_entry)]
            prefetch(interleaved, POINTS_PER_BATCH * np.int64(later_column))
            a = data[k]
            x = borrowed(interleaved)[POINTS_PER_BATCH * np.int64(indices[k]) :]
            t0 += a * x[0]
            t1 += a * x[1]
            t2 += a * x[2]
            t3 += a * x[3]
            t4 += a * x[4]
            t5 += a * x[5]
            t6 += a * x[6]
            t7 += a * x[7]
        for point, total in enumerate((t0, t1, t2, t3, t4, t5, t6, t7)):
            residuals[point, i] = _clip_if(clip, total - b[i])
    return residuals
