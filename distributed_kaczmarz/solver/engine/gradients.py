"""Some rows of the Jacobian as a sparse matrix.

A matrix is three arrays here: row i holds `entries[starts[i]:starts[i + 1]]`, at those `columns`.
"""

import numpy as np

from ..linalg.vectors import Array
from ..native import inline, kernel
from .state import Run


@kernel
def gradients(run: Run, rows: Array) -> tuple[Array, Array, Array]:
    """The entries, starts and columns of J_I."""
    starts, entries, columns = np.zeros(len(rows) + 1, np.int64), np.empty(0), np.empty(0, np.int64)
    for k in range(len(rows)):
        places, values = run.gradient(rows[k])
        first = starts[k]
        starts[k + 1] = first + len(values)
        if starts[k + 1] > len(entries):  # room for the other rows, if they are like those so far
            room = min(max(2 * len(entries), starts[k + 1] * len(rows) // (k + 1)), 64 * starts[k + 1])
            entries, columns = _longer(entries, room), _longer(columns, room)
        for j in range(len(values)):
            entries[first + j], columns[first + j] = values[j], places[j]
    return entries[: starts[-1]], starts, columns[: starts[-1]]


@inline
def _longer(old: Array, length: int) -> Array:
    new = np.empty(length, old.dtype)
    for k in range(len(old)):
        new[k] = old[k]
    return new
