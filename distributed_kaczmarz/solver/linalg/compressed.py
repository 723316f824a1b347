"""The compressed sparse row (CSR) matrices of the linear solvers, and products with them.

The format is SciPy's, with one difference: a row that stores all n entries is dense. Its entries are in the
order of the columns, its column indices are neither written nor read, and it goes at the speed of
`vectors.py`. So one matrix can hold the sparse rows of a Jacobian beside dense rows of constraints.

Indices in the inner loops are unsigned, because numba tests a signed index for being negative at each use.
"""

import math
from typing import NamedTuple

import numpy as np

from ..native import borrowed, entry, inline, kernel
from .vectors import Array, add, dot, norm

# Adding a plain integer to an unsigned one would not give an unsigned one.
_ONE, _TWO, _THREE, _FOUR = np.arange(1, 5, dtype=np.uint64)
_MIN_UNROLLED_LENGTH = np.uint64(16)


class Compressed(NamedTuple):
    """A CSR matrix. It does not record its number of columns, n.

    It has the first three fields of `RowMatrix`, but is a tuple: compiled code creates and returns these
    matrices, and a struct cannot own the arrays that are allocated there.
    """

    indptr: Array  # row i is at positions indptr[i] to indptr[i + 1] of the other two
    indices: Array  # the column of each entry
    data: Array  # this and `indices` may have spare capacity at the end


def allocate_csr(rows: int, capacity: int) -> Compressed:
    """Return a matrix of empty rows, with space for `capacity` entries."""
    return Compressed(np.zeros(rows + 1, np.int64), np.empty(capacity, np.uint32), np.empty(capacity))


@inline
def row_dot_unrolled(A: Compressed, i: int, x: Array) -> float:
    """Return ⟨row i, x⟩, adding a long sparse row in four partial sums. See `row_matrix.py` on the order."""
    begin = np.uint64(A.indptr[i])
    end = np.uint64(A.indptr[i + 1])
    if end - begin == np.uint64(len(x)):
        return float(dot(x, A.data[begin:end]))
    total = 0.0
    if end - begin >= _MIN_UNROLLED_LENGTH:
        # With four sums, an addition need not wait for the one before it.
        second = third = fourth = 0.0
        while begin + _THREE < end:
            total += A.data[begin] * x[A.indices[begin]]
            second += A.data[begin + _ONE] * x[A.indices[begin + _ONE]]
            third += A.data[begin + _TWO] * x[A.indices[begin + _TWO]]
            fourth += A.data[begin + _THREE] * x[A.indices[begin + _THREE]]
            begin += _FOUR
        total = (total + second) + (third + fourth)
    for k in range(begin, end):
        total += A.data[k] * x[A.indices[k]]
    return total


@inline
def row_add(A: Compressed, i: int, t: float, x: Array) -> None:
    """Set x ← x + t · row i."""
    begin = np.uint64(A.indptr[i])
    end = np.uint64(A.indptr[i + 1])
    if end - begin == np.uint64(len(x)):
        add(x, t, A.data[begin:end])
    else:
        for k in range(begin, end):
            x[A.indices[k]] += t * A.data[k]


@inline
def column_at(A: Compressed, i: int, k: int, n: int) -> int:
    """Return the column of the entry at position k, which belongs to row i."""
    if A.indptr[i + 1] - A.indptr[i] == n:
        return int(k - A.indptr[i])
    return int(np.int64(A.indices[k]))


@entry
def csr_matvec(A: Compressed, x: Array) -> Array:
    """Return A x."""
    A, x = borrowed((A, x))
    product = np.empty(len(A.indptr) - 1)
    for i in range(len(product)):
        product[i] = row_dot_unrolled(A, i, x)
    return product


@entry
def csr_rmatvec(A: Compressed, y: Array, n: int) -> Array:
    """Return Aᵀ y."""
    product = np.zeros(n)
    add_rows(A, y, product)
    return product


@kernel
def add_rows(A: Compressed, y: Array, x: Array) -> None:
    """Set x ← x + Aᵀ y."""
    A, x = borrowed((A, x))
    for i in range(len(y)):
        if y[i] != 0.0:
            row_add(A, i, y[i], x)


@entry
def scale_entries(A: Compressed, row_scales: Array, column_scales: Array) -> Array:
    """Return the stored entries of diag(row_scales) · A · diag(column_scales), which has A's pattern."""
    A = borrowed(A)
    result = np.empty(A.indptr[-1])
    for i in range(len(row_scales)):
        row = A.data[A.indptr[i] : A.indptr[i + 1]]
        scaled_row = result[A.indptr[i] :]
        row_scale = row_scales[i]
        if len(row) == len(column_scales):
            for k in range(len(row)):
                scaled_row[k] = row_scale * row[k] * column_scales[k]
        else:
            columns = A.indices[A.indptr[i] :]
            for k in range(len(row)):
                scaled_row[k] = row_scale * row[k] * column_scales[columns[k]]
    return result


@entry
def column_norms(A: Compressed, row_scales: Array, n: int) -> Array:
    """Return the Euclidean norm of each column of diag(row_scales) · A."""
    A = borrowed(A)
    norms = np.zeros(n)
    for i in range(len(row_scales)):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            norms[column_at(A, i, k, n)] += (row_scales[i] * A.data[k]) ** 2
    for j in range(n):
        norms[j] = math.sqrt(norms[j])
    return norms


@inline
def append_row(A: Compressed, i: int, n: int, columns: Array, values: Array) -> float:
    """Store `values` as row i, after the rows before it, and return its norm.

    `columns` is empty if `values` has all n entries in order. A row that is over a third full is stored as
    dense, and any other without its zeros. So A needs spare capacity for min(n, 3 · len(values)) entries.
    A row whose norm is not finite is left empty.
    """
    begin = A.indptr[i]
    row_norm = norm(values)
    nonzeros = 0
    if row_norm < math.inf:
        for k in range(len(values)):
            nonzeros += values[k] != 0.0
    A.indptr[i + 1] = begin + (n if 3 * nonzeros > n else nonzeros)

    row = A.data[begin : A.indptr[i + 1]]
    if len(row) == n and not len(columns):
        for k in range(n):
            row[k] = values[k]
    elif len(row) == n:
        row[:] = 0.0
        for k in range(len(values)):
            row[columns[k]] = values[k]
    elif nonzeros:
        position = begin
        for k in range(len(values)):
            if values[k] != 0.0:
                A.indices[position] = columns[k] if len(columns) else k
                A.data[position] = values[k]
                position += 1
    return row_norm


@entry
def euclidean_norm(vector: Array) -> float:
    """Return `vectors.norm` to Python. NumPy's own would depend on the processor in its last bits."""
    return float(norm(vector))


@entry
def inner(a: Array, b: Array) -> float:
    """Return `vectors.dot` to Python. NumPy's own would depend on the processor in its last bits."""
    return float(dot(a, b))
