"""Collect the rows of a Jacobian, from matrices and from a system's gradients, in one compressed matrix.

A descent takes a new Jacobian in every step. The buffer keeps its memory, and the rows that never change,
from one to the next. Its format is that of `linalg/compressed.py`: CSR, except that a row of all n entries is
dense, and its column indices are neither written nor read.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..engine.equations import current_direction, load_gradient
from ..engine.faults import JacobianTooLarge
from ..engine.run import Run
from ..linalg.compressed import Compressed, append_row
from ..linalg.vectors import Array, read_only_view
from ..native import borrowed, entry
from ..systems.matrices import Matrix

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_NO_INDICES = np.empty(0, np.int32)  # stands for the column indices of a dense matrix
_GUESSED_ENTRIES_PER_GRADIENT = 8  # for the first allocation. The buffer doubles if there are more


class JacobianAllocation:
    """A `with` block in which a failed allocation becomes `JacobianTooLarge`.

    The block must call none of the user's functions. This is a class because it is entered in every step,
    where the cost of `contextlib.contextmanager` would show.
    """

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, MemoryError):
            raise JacobianTooLarge(str(error)) from error


class RowBuffer:
    """Up to `max_rows` rows of n columns, with their norms. Rows are added and dropped at the end only.

    Adding more than `limit` entries in all raises `JacobianTooLarge`. A row that holds NaN or infinity is
    stored empty, and only its norm shows that it was not finite.
    """

    def __init__(self, max_rows: int, n: int, limit: int) -> None:
        self.m = 0  # the rows that it holds
        self.n = n
        self._limit = limit
        self._norms = np.empty(max_rows)
        self._indptr = np.zeros(max_rows + 1, np.int64)
        self._indices = np.empty(0, np.uint32)
        self._data = np.empty(0)

    @property
    def nnz(self) -> int:
        """The number of stored entries."""
        return int(self._indptr[self.m])

    @property
    def norms(self) -> Array:
        """The Euclidean norm of each row, as a view that may be written to."""
        return self._norms[: self.m]

    def rows(self, start: int = 0, stop: int | None = None) -> Compressed:
        """Return a view of these rows, by default of all. It is valid until rows are added."""
        if stop is None:
            stop = self.m
        return Compressed(self._indptr[start : stop + 1], self._indices, self._data)

    def to_dense(self) -> Array:
        """Return the rows as a two-dimensional array. It may be a view, so it must not be changed."""
        data = self._data[: self.nnz]
        if len(data) == self.m * self.n:
            return data.reshape(self.m, self.n)
        matrix = np.zeros((self.m, self.n))
        matrix[self._coordinates()] = data
        return matrix

    def to_csr(self, row_weights: Array) -> "csr_array":
        """Return the rows, each multiplied by its weight, as a SciPy matrix."""
        from scipy.sparse import csr_array

        rows, columns = self._coordinates()
        data = row_weights[rows] * self._data[: self.nnz]
        return csr_array((data, columns, self._indptr[: self.m + 1]), (self.m, self.n))

    def _coordinates(self) -> tuple[Array, Array]:
        """Return the row and the column of each stored entry."""
        lengths = np.diff(self._indptr[: self.m + 1])
        rows = np.repeat(np.arange(self.m), lengths)
        in_dense_row = lengths[rows] == self.n
        position_in_row = np.arange(len(rows)) - self._indptr[rows]
        return rows, np.where(in_dense_row, position_in_row, self._indices[: len(rows)])

    def truncate(self, count: int) -> None:
        """Drop all but the first `count` rows."""
        self.m = count

    def add(self, matrix: "Matrix | Array | csr_array") -> None:
        """Append the rows of a matrix."""
        with JacobianAllocation():
            data, indptr, indices = _csr_parts(matrix, self.n)
            # Zeros may be dropped on the way in. Counting them takes a pass, so it is done only if needed.
            if self.nnz + len(data) > self._limit and self.nnz + np.count_nonzero(data) > self._limit:
                raise JacobianTooLarge
            data = _read_only(data, np.float64)
            indptr = _read_only(indptr, np.int64)
            indices = _read_only(indices, np.int32)
        self._fill(len(indptr) - 1, len(data), _add_matrix, data, indptr, indices, self.n)

    def add_gradients(self, run: Run) -> None:
        """Append the gradient of each of the system's equations, at the run's x."""
        run.gradient_count += run.m
        if run.whole_jacobian:
            self.add(run.whole_jacobian())
        else:
            self._fill(run.m, _GUESSED_ENTRIES_PER_GRADIENT * run.m, _add_gradients, run)

    def _fill(self, count: int, expected_entries: int, add_rows: Callable[..., int], *source: object) -> None:
        """Append `count` rows with one of the two kernels below, and grow whenever it runs out of space."""
        start = self.m
        stop = start + count
        # A kernel begins a row only if a dense one would fit, so the capacity has n entries to spare.
        capacity = self.nnz + expected_entries + self.n
        done = 0
        while done < count:
            if capacity > len(self._data):
                self._grow(min(capacity, self._limit + self.n))
            done = add_rows(self.rows(start, stop), self._norms[start:stop], done, *source)
            self.m = start + done
            if self.nnz > self._limit:
                raise JacobianTooLarge
            capacity = 2 * len(self._data)

    def _grow(self, capacity: int) -> None:
        with JacobianAllocation():
            indices = np.empty(capacity, np.uint32)
            data = np.empty(capacity)
        used = self.nnz
        indices[:used] = self._indices[:used]
        data[:used] = self._data[:used]
        self._indices = indices
        self._data = data


def _csr_parts(matrix: "Matrix | Array | csr_array", n: int) -> tuple[Array, Array, Array]:
    """Return (data, indptr, indices). A dense matrix has no indices, and padding may follow each row."""
    if isinstance(matrix, np.ndarray):
        return matrix.ravel(), np.arange(len(matrix) + 1) * n, _NO_INDICES
    if not isinstance(matrix, Matrix):
        matrix.sum_duplicates()
        return matrix.data, matrix.indptr, matrix.indices
    if matrix.sparse:
        return matrix.data, matrix.indptr, matrix.indices
    return matrix.data, np.arange(matrix.m + 1) * matrix.stride, _NO_INDICES


def _read_only(array: Array, dtype: type) -> Array:
    """Return the array as contiguous and read-only, so that numba compiles the kernel for one type alone."""
    return read_only_view(np.ascontiguousarray(array, dtype))


@entry
def _add_matrix(
    target: Compressed, norms: Array, start: int, data: Array, indptr: Array, indices: Array, n: int
) -> int:
    """Copy rows from `start` on, for as long as there is space. Return the first that was not copied."""
    target, data, indices = borrowed((target, data, indices))
    for i in range(start, len(norms)):
        if target.indptr[i] + n > len(target.data):
            return i
        row = slice(indptr[i], min(indptr[i + 1], indptr[i] + n))  # without a dense row's padding
        norms[i] = append_row(target, i, n, indices[row], data[row])
    return len(norms)


@entry
def _add_gradients(target: Compressed, norms: Array, start: int, run: Run) -> int:
    """Store gradients from `start` on, for as long as there is space. Return the first that was not taken."""
    target = borrowed(target)
    for i in range(start, run.m):
        if target.indptr[i] + run.n > len(target.data):
            return i
        load_gradient(run, i)
        indices, derivatives = current_direction(run)
        index_count = 0 if run.direction_is_dense else run.n  # `append` takes no indices to mean dense
        norms[i] = append_row(target, i, run.n, indices[:index_count], derivatives)
    return int(run.m)
