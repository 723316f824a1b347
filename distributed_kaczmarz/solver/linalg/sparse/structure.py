"""The transposes, products and graphs that the sparse direct solvers derive from a matrix.

All are in compressed sparse row (CSR) form: row i has the column `indices` and the `data` at the offsets from
`indptr[i]` up to `indptr[i + 1]`. In general a `Compressed` matrix may leave the indices of a full row unset.
`drop_zeros` accepts that. All the other functions here need every index, and every result has them all.

Each operation has two parts: a Python function that allocates the result, and a compiled loop that fills it.
The loops see their arrays as bare `pointers`, which have no length and are quicker to compile and to run.
"""

from typing import NamedTuple

import numpy as np

from ...native import entry, pointers
from ..compressed import Compressed, allocate_csr
from ..interface import NS_BETWEEN_TIME_CHECKS, CheckTime
from ..vectors import Array

# Measured costs.
NS_PER_COPIED_ENTRY = 3.0
NS_PER_PRODUCT_TERM = 1.5


class Graph(NamedTuple):
    """An undirected graph without loops. Vertex i has the neighbours indices[indptr[i] : indptr[i + 1]]."""

    indptr: Array
    indices: Array


def drop_zeros(A: Compressed, n: int) -> Compressed:
    """Return a copy of A, which has n columns, without the zeros that it stores."""
    m = len(A.indptr) - 1
    result = allocate_csr(m, A.indptr[-1] + 1)
    _copy_nonzeros(A, m, n, result)
    return _trim(result)


@entry
def _copy_nonzeros(matrix: Compressed, m: int, n: int, result: Compressed) -> None:
    A, B = pointers((matrix, result))
    size = 0
    for i in range(m):
        start = A.indptr[i]
        end = A.indptr[i + 1]
        is_full = end - start == n
        for k in range(start, end):
            # To avoid a branch, every entry is written, and a zero is overwritten by the next.
            value = A.data[k]
            B.indices[size] = k - start if is_full else A.indices[k]
            B.data[size] = value
            size += value != 0.0
        B.indptr[i + 1] = size


def extract_diagonal(A: Compressed) -> Array:
    """Return the diagonal of a square matrix, with 0 where it stores no entry."""
    n = len(A.indptr) - 1
    diagonal = np.zeros(n)
    _copy_diagonal(A, n, diagonal)
    return diagonal


@entry
def _copy_diagonal(matrix: Compressed, n: int, diagonal: Array) -> None:
    A, diagonal = pointers((matrix, diagonal))
    for i in range(n):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            if A.indices[k] == i:
                diagonal[i] = A.data[k]


def transpose(A: Compressed, n: int) -> Compressed:
    """Return the transpose of A, which has n columns. The indices of each of its rows are sorted."""
    m = len(A.indptr) - 1
    result = allocate_csr(n + 1, len(A.indices))  # `_fill_transpose` needs one more entry in indptr
    _fill_transpose(A, m, n, result)
    return Compressed(result.indptr[:-1], result.indices, result.data)


@entry
def _fill_transpose(matrix: Compressed, m: int, n: int, result: Compressed) -> None:
    """Sort the entries by column, with a counting sort.

    The counts are stored two places on. After the cumulative sum, indptr[j + 1] is therefore the start of row
    j of the result. It serves as that row's cursor, and so finishes as its end, which is what it should be.
    """
    A, T = pointers((matrix, result))
    for k in range(A.indptr[m]):
        T.indptr[A.indices[k] + 2] += 1
    for j in range(n):
        T.indptr[j + 2] += T.indptr[j + 1]
    for i in range(m):
        for k in range(A.indptr[i], A.indptr[i + 1]):
            column = A.indices[k]
            offset = T.indptr[column + 1]
            T.indices[offset] = i
            T.data[offset] = A.data[k]
            T.indptr[column + 1] = offset + 1


def adjacency_graph(K: Compressed) -> Graph:
    """Return the graph of a square matrix: the pattern of K + Kᵀ, without its diagonal."""
    n = len(K.indptr) - 1
    indptr = np.zeros(n + 1, np.int64)
    indices = np.empty(2 * len(K.indices) + 1, np.int32)
    last_seen_in = np.full(n, -1, np.int32)
    _merge_patterns((K, transpose(K, n)), n, last_seen_in, indptr, indices)
    return Graph(indptr, indices[: indptr[-1]])


@entry
def _merge_patterns(
    matrices: tuple[Compressed, Compressed], n: int, last_seen_in: Array, indptr: Array, indices: Array
) -> None:
    """Write the union of two patterns, without the diagonal. `last_seen_in[j]` is the last row to list j."""
    matrices, last_seen_in, indptr, indices = pointers((matrices, last_seen_in, indptr, indices))
    size = 0
    for i in range(n):
        last_seen_in[i] = i  # which leaves out the diagonal
        for A in matrices:
            for k in range(A.indptr[i], A.indptr[i + 1]):
                # To avoid a branch, every index is written, and a repeated one is overwritten by the next.
                j = A.indices[k]
                indices[size] = j
                size += last_seen_in[j] != i
                last_seen_in[j] = i
        indptr[i + 1] = size


def bordered_gram_matrix(
    A: Compressed, A_transposed: Compressed, is_border: Array, max_entries: float, check_time: CheckTime
) -> Compressed | None:
    """Return the lower triangle of [SᵀS, Bᵀ; B, −I], or None if it is found to exceed `max_entries`.

    B is the rows of A that the mask `is_border` marks, and S is the others. The indices of both A and its
    transpose must be sorted. Each row of the result begins with its diagonal entry.
    """
    n = len(A_transposed.indptr) - 1
    border_rows = np.flatnonzero(is_border)
    row_ends = np.where(is_border, A.indptr[:-1], A.indptr[1:])  # to the product, a border row looks empty
    offset_of_column = np.full(n, -1)

    # The size of the product is not known beforehand, so its storage doubles whenever a row might not fit.
    K = allocate_csr(n + len(border_rows), 2 * len(A.indices) + n)
    next_row = 0
    while True:
        next_row = _multiply_rows(A, A_transposed, row_ends, n, offset_of_column, K, next_row)
        if next_row == n:
            break
        size = K.indptr[next_row]
        if size > max_entries:
            return None
        if size + n > len(K.indices):
            K = Compressed(K.indptr, np.tile(K.indices, 2), np.tile(K.data, 2))
        check_time()

    if len(border_rows) == 0:
        return _trim(K)
    return _append_border(K, n, A, border_rows)


@entry
def _multiply_rows(
    matrix: Compressed,
    transposed_matrix: Compressed,
    row_ends: Array,
    n: int,
    offset_of_column: Array,
    result: Compressed,
    first_row: int,
) -> int:
    """Compute rows of the lower triangle of SᵀS from `first_row` on, and return the next row to compute.

    It stops early if a time check is due, or if `result` might not hold another row.

    Row i of the product is the sum of the rows of S, each times its own entry in column i (Gustavson, 1978).
    `offset_of_column[j]` is where the latest entry in column j was stored. If that is before the start of
    row i, the row has no such entry yet.
    """
    capacity = len(result.indices)
    A, T, K = pointers((matrix, transposed_matrix, result))
    row_ends, offset_of_column = pointers((row_ends, offset_of_column))
    terms = 0
    for i in range(first_row, n):
        start = K.indptr[i]
        if start + n > capacity or terms * NS_PER_PRODUCT_TERM > NS_BETWEEN_TIME_CHECKS:
            return i

        # The diagonal entry comes first, and is stored even if it stays 0.
        K.indices[start] = i
        K.data[start] = 0.0
        offset_of_column[i] = start
        end = start + 1

        for q in range(T.indptr[i], T.indptr[i + 1]):
            row = T.indices[q]
            multiplier = T.data[q]
            for k in range(A.indptr[row], row_ends[row]):
                terms += 1
                j = A.indices[k]
                if j > i:  # the rest of this row falls in the upper triangle
                    break
                if offset_of_column[j] < start:
                    K.indices[end] = j
                    K.data[end] = 0.0
                    offset_of_column[j] = end
                    end += 1
                K.data[offset_of_column[j]] += multiplier * A.data[k]
        K.indptr[i + 1] = end
    return n


def _append_border(K: Compressed, n: int, A: Compressed, border_rows: Array) -> Compressed:
    """Return the first n rows of K, followed by [B, −I]. The indptr of K has room for them already."""
    indptr = K.indptr
    index_parts = [K.indices[: indptr[n]]]
    data_parts = [K.data[: indptr[n]]]
    for new_row, row in enumerate(border_rows, start=n):
        start = A.indptr[row]
        end = A.indptr[row + 1]
        index_parts += [np.array([new_row], np.uint32), A.indices[start:end]]
        data_parts += [np.array([-1.0]), A.data[start:end]]
        indptr[new_row + 1] = indptr[new_row] + 1 + (end - start)
    return Compressed(indptr, np.concatenate(index_parts), np.concatenate(data_parts))


def _trim(A: Compressed) -> Compressed:
    """Return a view of A without the unused capacity at the end of its indices and data."""
    size = A.indptr[-1]
    return Compressed(A.indptr, A.indices[:size], A.data[:size])
