"""Gathers rows into one compressed matrix: from matrices, and from a run's gradients."""

from typing import Any

import numpy as np

from ..engine.equations import current_direction, load_gradient
from ..engine.state import Run
from ..linalg.compressed import Compressed, append
from ..linalg.vectors import Array
from ..native import borrowed, entry
from ..systems.matrices import Matrix

_DENSE = np.empty(0, np.int32)


class Jacobian:
    """Rows are added at the end, and dropped by lowering `m`. Past `limit` entries it raises MemoryError."""

    def __init__(self, rows: int, n: int, limit: int) -> None:
        self.m, self.n, self._limit = 0, n, limit
        self._starts, self._norms = np.zeros(rows + 1, np.int64), np.empty(rows)
        self._columns, self._values = np.empty(0, np.uint32), np.empty(0)

    @property
    def size(self) -> int:
        return int(self._starts[self.m])

    @property
    def norms(self) -> Array:
        return self._norms[: self.m]

    def rows(self, first: int = 0, end: int | None = None) -> Compressed:
        return Compressed(
            self._starts[first : (self.m if end is None else end) + 1], self._columns, self._values
        )

    def add(self, matrix: Any) -> None:
        """A `Matrix`, a two-dimensional array or a CSR matrix."""
        if isinstance(matrix, np.ndarray):
            entries, starts, places = matrix.ravel(), np.arange(len(matrix) + 1) * self.n, _DENSE
        elif not isinstance(matrix, Matrix):
            matrix.sum_duplicates()
            entries, starts, places = matrix.data, matrix.indptr, matrix.indices
        elif matrix.sparse:
            entries, starts, places = matrix.layout
        else:
            entries, starts, places = matrix.layout[0], np.arange(matrix.m + 1) * matrix.layout[1], _DENSE
        if self.size + len(entries) > self._limit and self.size + np.count_nonzero(entries) > self._limit:
            raise MemoryError
        given = _frozen(entries, np.float64), _frozen(starts, np.int64), _frozen(places, np.int32)
        self._fill(len(starts) - 1, len(entries), _add_matrix, *given, self.n)

    def add_gradients(self, run: Run) -> None:
        """The system's, at the run's x."""
        run.gradient_count += run.m
        if run.whole_jacobian:
            self.add(run.whole_jacobian())
        else:
            self._fill(run.m, 8 * run.m, _add_gradients, run)

    def _fill(self, count: int, guess: int, kernel: Any, *source: Any) -> None:
        first, done, size = self.m, 0, self.size + guess + self.n
        while done < count:
            if size > len(self._values):
                self._grow(min(size, self._limit + self.n))
            done = kernel(self.rows(first, first + count), self._norms[first : first + count], done, *source)
            self.m, size = first + done, 2 * len(self._values)
            if self.size > self._limit:
                raise MemoryError

    def _grow(self, size: int) -> None:
        used, columns, values = self.size, np.empty(size, np.uint32), np.empty(size)
        columns[:used], values[:used] = self._columns[:used], self._values[:used]
        self._columns, self._values = columns, values


def _frozen(array: Array, dtype: type) -> Array:
    """In the one type for which the kernel is compiled."""
    view: Array = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view


@entry
def _add_matrix(
    A: Compressed, norms: Array, first: int,
    entries: Array, begins: Array, places: Array, n: int,
) -> int:  # fmt: skip
    """Add rows from `first` on, for as long as there is room. Gives the next one."""
    A, entries, places = borrowed((A, entries, places))
    for i in range(first, len(norms)):
        if A.starts[i] + n > len(A.values):
            return i
        row = slice(begins[i], min(begins[i + 1], begins[i] + n))
        norms[i] = append(A, i, n, places[row], entries[row])
    return len(norms)


@entry
def _add_gradients(A: Compressed, norms: Array, first: int, run: Run) -> int:
    A = borrowed(A)
    for i in range(first, run.m):
        if A.starts[i] + run.n > len(A.values):
            return i
        load_gradient(run, i)
        places, slopes = current_direction(run)
        norms[i] = append(A, i, run.n, places[: 0 if run.direction_is_dense else run.n], slopes)
    return int(run.m)
