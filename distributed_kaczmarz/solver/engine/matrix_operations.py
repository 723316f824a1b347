"""The rows and columns of a linear system's matrix A, as a run offers them to its rules.

These read the matrix where it lies, and work on the rule's own vectors. They never move x. A product with a
column counts as a residual, and adding a row or a column as a gradient.

Columns are the rows of a transposed copy of A. That doubles the memory, so it is made only when a rule first
asks for a column.
"""

import numpy as np

from ...errors import InputError
from ..linalg import dense_cholesky, row_matrix
from ..linalg.dense_cholesky import packed_row
from ..linalg.row_matrix import RowMatrix, get_row, row_product_unrolled
from ..linalg.vectors import CACHE_LINE_WORDS, Array, four_dots, from_next_cache_line
from ..native import call_python, entry, inline, monotonic_seconds
from .faults import Fault, require
from .run import Run

_DENSE_BATCH = 4  # the rows that `four_dots` multiplies by another in one pass


@Run.method
def row_norm(run: Run, i: int) -> float:
    """Return the norm of row i."""
    return _matrix_with_row(run, i).norms[i]


@Run.method
def add_row(run: Run, i: int, t: float, vector: Array) -> None:
    """Add t times row i to a vector of n floats."""
    A = _matrix_with_row(run, i)
    if len(vector) != run.n:
        raise InputError("run.add_row needs a vector with an entry for each unknown.")
    run.gradient_count += 1
    row_matrix.add_row(A, i, float(t), vector)


@Run.method
def column(run: Run, j: int) -> tuple[Array, Array]:
    """Return column j as (rows, values), read-only."""
    return get_row(_transpose_with_row(run, j), j)


@Run.method
def column_norm(run: Run, j: int) -> float:
    """Return the norm of column j."""
    return _transpose_with_row(run, j).norms[j]


@Run.method
def column_dot(run: Run, j: int, vector: Array) -> float:
    """Return the product of column j with a vector of m floats."""
    transpose = _transpose_with_row(run, j)
    _check_column_length(run, vector)
    run.residual_count += 1
    return row_product_unrolled(transpose, j, vector)


@Run.method
def add_column(run: Run, j: int, t: float, vector: Array) -> None:
    """Add t times column j to a vector of m floats."""
    transpose = _transpose_with_row(run, j)
    _check_column_length(run, vector)
    run.gradient_count += 1
    row_matrix.add_row(transpose, j, float(t), vector)


@Run.method
def factor_rows(run: Run, rows: Array, damping: float, factor: Array) -> None:
    """Write the Cholesky factor of B Bᵀ + damping · I to `factor`, where B has these rows at unit length."""
    for i in rows:
        _matrix_with_row(run, i)
    _check_factor_length(factor, len(rows))
    run.gradient_count += len(rows)
    _factor_gram_matrix(run.matrix, rows, float(damping), factor)


@Run.method
def solve_factored(run: Run, factor: Array, vector: Array) -> None:
    """Overwrite a vector with the inverse of the matrix that `factor_rows` has factored, times it."""
    _check_factor_length(factor, len(vector))
    dense_cholesky.solve(factor, vector)


@inline
def _matrix_with_row(run: Run, i: int) -> RowMatrix:
    """Return A, after checking that there is one, and that it has a row i."""
    require(run, run.has_matrix != 0, Fault.NOT_LINEAR, 0)
    require(run, 0 <= i < run.m, Fault.NO_SUCH_ROW, i)
    return run.matrix


@inline
def _transpose_with_row(run: Run, j: int) -> RowMatrix:
    """Return Aᵀ, after checking that there is one, and that it has a row j."""
    if not run.has_transpose:
        require(run, run.has_matrix != 0, Fault.NOT_LINEAR, 0)
        began_at = monotonic_seconds()
        call_python(run.make_transpose, 0)
        run.check_seconds += monotonic_seconds() - began_at  # like all set-up, it is off the method's clock
    require(run, 0 <= j < run.n, Fault.NO_SUCH_MATRIX_COLUMN, j)
    return run.transpose


@inline
def _check_column_length(run: Run, vector: Array) -> None:
    if len(vector) != run.m:
        raise InputError("run.column_dot and run.add_column need a vector with an entry for each row.")


@inline
def _check_factor_length(factor: Array, size: int) -> None:
    if len(factor) != size * (size + 1) // 2:
        raise InputError("The factor of k rows has k (k + 1) / 2 entries, and solves for a vector of k.")


@entry  # so that it is cached on disk, and a user's rule need not wait for it to compile
def _factor_gram_matrix(A: RowMatrix, rows: Array, damping: float, triangle: Array) -> None:
    """Form the lower triangle of B Bᵀ + damping · I in `triangle`, and factor it there.

    A batch of scaled rows is copied aside, and multiplied by each row up to the batch's end. Dense rows go
    four to a batch, so that the other row is read only once for four products. Sparse rows go singly.
    """
    n = A.n
    is_dense = A.stride != 0
    batch_size = _DENSE_BATCH if is_dense else 1
    stride = -(-n // CACHE_LINE_WORDS) * CACHE_LINE_WORDS  # each scaled row starts on a cache line
    work = from_next_cache_line(np.zeros(batch_size * stride + CACHE_LINE_WORDS))

    for first in range(0, len(rows), batch_size):
        end = min(first + batch_size, len(rows))
        for i in range(first, end):
            scaled_row = work[(i - first) * stride :][:n]
            row_matrix.add_row(A, rows[i], _over_norm(1.0, A, rows[i]), scaled_row)

        for j in range(end):
            if is_dense:
                _, row = get_row(A, rows[j])
                products = four_dots(row, work, work[stride:], work[2 * stride :], work[3 * stride :])
            else:
                products = (row_product_unrolled(A, rows[j], work[:n]), 0.0, 0.0, 0.0)
            for i in range(max(first, j), end):
                on_diagonal = damping if i == j else 0.0
                packed_row(triangle, i)[j] = _over_norm(products[i - first], A, rows[j]) + on_diagonal

        if is_dense:
            work[:] = 0.0
        else:
            columns, _ = get_row(A, rows[first])
            for index in columns:
                work[index] = 0.0
    dense_cholesky.factor(triangle, len(rows))


@inline
def _over_norm(value: float, A: RowMatrix, i: int) -> float:
    """Divide a number by the norm of row i. A row of zeros gives 0."""
    return value / A.norms[i] if A.norms[i] != 0.0 else 0.0
