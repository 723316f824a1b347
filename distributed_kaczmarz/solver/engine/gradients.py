"""Some rows of the Jacobian as a sparse matrix.

A matrix is three arrays here: row i holds `entries[starts[i]:starts[i + 1]]`, at those `columns`.
"""

import numpy as np

from ..linalg.vectors import Array
from ..native import borrowed, inline, kernel
from .state import Run


@kernel
def gradients(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """The entries, starts and columns of J_I."""
    starts, entries, columns = np.zeros(len(rows) + 1, np.int64), np.empty(0), np.empty(0, np.int64)
    done = _fill(run, rows, np.int64(0), entries, starts, columns)
    while done < len(rows):
        needed = starts[done + 1]
        like_so_far = needed * len(rows) // (done + 1) * 9 // 8  # a little more, so that it is not just short
        room = min(max(2 * len(entries), like_so_far), 64 * needed)
        entries, columns = _longer(entries, room), _longer(columns, room)
        done = _fill(run, rows, done, entries, starts, columns)
    return entries[: starts[-1]], starts, columns[: starts[-1]]


@kernel
def _fill(run: Run, rows: Array, first: int, entries: Array, starts: Array, columns: Array) -> int:
    """From row `first` on, for as long as there is room. Gives the next row."""
    rows, entries, starts, columns = borrowed((rows, entries, starts, columns))
    for k in range(first, len(rows)):
        (places, values), start = run.gradient(rows[k]), np.uint64(starts[k])
        starts[k + 1] = starts[k] + len(values)
        if starts[k + 1] > len(entries):
            return k
        for j in range(np.uint64(len(values))):
            entries[start + j], columns[start + j] = values[j], places[j]
    return len(rows)


@inline
def _longer(old: Array, length: int) -> Array:
    new = np.empty(length, old.dtype)
    for k in range(len(old)):
        new[k] = old[k]
    return new
