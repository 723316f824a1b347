"""Gathers the gradients of some rows into a matrix in compressed sparse row (CSR) format.

The number of entries is not known until every gradient has been evaluated. So the arrays start empty, and
grow whenever a row does not fit. The run remembers its latest gradient, so that row is not evaluated again.

The result is plain CSR, with the columns of a row in the order that its gradient gave. It is not a
`linalg.Compressed`, whose kernels would take a full row to be in the order of the columns.
"""

import numpy as np

from ..linalg.vectors import Array
from ..native import borrowed, inline, kernel
from .run import Run

_MAX_GROWTH = 64  # the capacity is at most so many times what is needed now, as early rows may be untypical


@kernel
def gather_gradients(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """Return the given rows of the Jacobian at x, as (indptr, indices, data)."""
    indptr = np.zeros(len(rows) + 1, np.int64)
    indices = np.empty(0, np.int64)
    data = np.empty(0)
    done = _fill_rows(run, rows, np.int64(0), indptr, indices, data)  # a literal 0 would compile it twice
    while done < len(rows):
        needed = indptr[done + 1]
        # Extrapolate from the rows so far, and add an eighth, so that the estimate is not just too short.
        estimate = needed * len(rows) // (done + 1) * 9 // 8
        capacity = min(max(2 * len(data), estimate), _MAX_GROWTH * needed)
        data = _grow(data, capacity)
        indices = _grow(indices, capacity)
        done = _fill_rows(run, rows, done, indptr, indices, data)
    return indptr, indices[: indptr[-1]], data[: indptr[-1]]


@kernel
def _fill_rows(run: Run, rows: Array, first: int, indptr: Array, indices: Array, data: Array) -> int:
    """Store the gradients of `rows[first:]` for as long as they fit, and return how many rows are stored.

    `indptr` also gets the end of the row that did not fit, which tells how much space that needs.
    """
    rows, indptr, indices, data = borrowed((rows, indptr, indices, data))
    for k in range(first, len(rows)):
        columns, values = run.gradient(rows[k])
        start = np.uint64(indptr[k])
        indptr[k + 1] = indptr[k] + len(values)
        if indptr[k + 1] > len(data):
            return k
        for j in range(np.uint64(len(values))):
            data[start + j], indices[start + j] = values[j], columns[j]
    return len(rows)


@inline
def _grow(old: Array, length: int) -> Array:
    """Return a longer array that starts with the entries of the old one."""
    new = np.empty(length, old.dtype)
    for k in range(len(old)):
        new[k] = old[k]
    return new
