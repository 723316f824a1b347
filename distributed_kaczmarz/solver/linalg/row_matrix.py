"""A user's matrix, dense or sparse, as compiled code reads it row by row.

Linear systems, hyperplanes and halfspaces, and the methods that need a whole matrix all use `RowMatrix`.

Floating-point addition is not associative, and a seed must keep giving the same bits. So the order in which a
product ⟨row, x⟩ is summed is part of a result, and each of the three orders has a kernel of its own:

    row_dot_dense        16 partial sums, as in `vectors.py`    every dense row
    row_dot_sequential   one sum, from left to right            a sparse row of a linear system or of a set
    row_dot_unrolled     four partial sums (`compressed.py`)    a sparse row in a linear solver or a method

`row_product` and `row_product_unrolled` take a matrix of either kind, and choose the kernel.
"""

from typing import Annotated

import numpy as np
from numba import types

from ..native import Struct, array_of, inline
from ..native.structs import Int, ReadOnlyIntVector, ReadOnlyVector
from .compressed import Compressed, row_add, row_dot_unrolled
from .vectors import Array, add, dot


class RowMatrix(Struct):
    """A read-only view of a matrix. `systems.matrices.Matrix` owns the arrays, and has this as its `rows`.

    A sparse matrix is in CSR format, as in SciPy: row i is `data[indptr[i]:indptr[i + 1]]`, and its columns
    are the same slice of `indices`. Row i of a dense matrix is the n entries from `data[i * stride]` on.
    """

    indptr: ReadOnlyIntVector  # empty if it is dense
    indices: Annotated[Array, array_of(types.uint32, writable=False)]  # 0, 1, ..., n − 1 if it is dense
    data: ReadOnlyVector
    stride: Int  # the entries from one dense row to the next; 0 if it is sparse
    n: Int  # the number of columns
    norms: ReadOnlyVector  # the Euclidean norm of each row
    max_norms: ReadOnlyVector  # the infinity norm of each row


@inline
def dense_row(A: RowMatrix, i: int) -> Array:
    """Return row i of a dense matrix."""
    start = i * A.stride
    return A.data[start : start + A.n]


@inline
def sparse_row(A: RowMatrix, i: int) -> tuple[Array, Array]:
    """Return row i of a sparse matrix, as (columns, values)."""
    begin = A.indptr[i]
    end = A.indptr[i + 1]
    return A.indices[begin:end], A.data[begin:end]


@inline
def get_row(A: RowMatrix, i: int) -> tuple[Array, Array]:
    """Return row i of a matrix of either kind, as (columns, values)."""
    if A.stride:
        return A.indices, dense_row(A, i)
    return sparse_row(A, i)


@inline
def row_dot_dense(A: RowMatrix, i: int, x: Array) -> float:
    """Return ⟨row i, x⟩ for a dense matrix."""
    return dot(x, dense_row(A, i))


@inline
def row_dot_sequential(A: RowMatrix, i: int, x: Array) -> float:
    """Return ⟨row i, x⟩ for a sparse matrix, summed from left to right."""
    indices = A.indices
    data = A.data
    total = 0.0
    for k in range(np.uint64(A.indptr[i]), np.uint64(A.indptr[i + 1])):
        total += data[k] * x[indices[k]]
    return total


@inline
def row_product(A: RowMatrix, i: int, x: Array) -> float:
    """Return ⟨row i, x⟩, with the bits that the residuals of a linear system have."""
    if A.stride:
        return row_dot_dense(A, i, x)
    return row_dot_sequential(A, i, x)


@inline
def row_product_unrolled(A: RowMatrix, i: int, x: Array) -> float:
    """Return ⟨row i, x⟩. It is faster than `row_product` on a long sparse row, and rounds differently."""
    if A.stride:
        return row_dot_dense(A, i, x)
    return row_dot_unrolled(Compressed(A.indptr, A.indices, A.data), i, x)


@inline
def add_row(A: RowMatrix, i: int, t: float, x: Array) -> None:
    """Set x ← x + t · row i."""
    if A.stride:
        add(x, t, dense_row(A, i))
    else:
        row_add(Compressed(A.indptr, A.indices, A.data), i, t, x)
