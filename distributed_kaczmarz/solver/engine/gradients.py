"""Some rows of the Jacobian as a sparse matrix, and least squares with such a matrix.

A matrix is three arrays here: row i holds `entries[starts[i]:starts[i + 1]]`, at those `columns`.
"""

import numpy as np

from ..linalg.vectors import Array, add, dot
from ..native import inline, kernel
from .state import Run

_ACCURACY = 1e-13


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


@kernel
def least_squares(
    entries: Array, starts: Array, columns: Array, n: int, right: Array, damping: float, steps: int
) -> tuple[Array, bool]:
    """The shortest d that minimises ‖J d − right‖² + damping ‖d‖², and whether `steps` sufficed.

    By conjugate gradients on the normal equations, whose iterates never leave the span of J's rows.
    The squares of `entries` and `right` must not overflow.
    """
    d, way, descent, image, left = np.zeros(n), np.zeros(n), np.empty(n), np.empty(len(right)), right.copy()
    size, at_first, before = dot(entries, entries), dot(left, left), 1.0
    for _ in range(steps):
        for j in range(n):
            descent[j] = -damping * d[j]
        for i in range(len(left)):
            for k in range(starts[i], starts[i + 1]):
                descent[np.uint64(columns[k])] += left[i] * entries[k]
        slope, misfit = dot(descent, descent), dot(left, left)
        if slope <= _ACCURACY**2 * size * misfit or misfit <= _ACCURACY**2 * at_first:
            return d, True
        for j in range(n):
            way[j] = descent[j] + slope / before * way[j]
        for i in range(len(left)):
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += entries[k] * way[np.uint64(columns[k])]
            image[i] = total
        length, before = slope / (dot(image, image) + damping * dot(way, way)), slope
        add(d, length, way)
        add(left, -length, image)
    return d, False
