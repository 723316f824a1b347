"""A matrix, dense or sparse, as rows that compiled code can read."""

import sys
from functools import cached_property
from typing import Any

import numpy as np
from numba.extending import overload
from numpy.lib.stride_tricks import as_strided

from ...errors import InputError
from ..inputs import checks
from ..inputs.conversion import is_sparse, real_array, sparse_rows, unwrapped
from ..linalg.vectors import Array, dot, norm, norm_from
from ..native import INLINE, bits_of, borrowed, entry, from_bits, inline


class Matrix:
    """Row i is `entries[starts[i]:starts[i + 1]]` at `columns` if sparse, else n entries from `i * stride`.

    A dense matrix that is already laid out so is borrowed, not copied. A sparse one only if it is read-only.
    """

    def __init__(self, name: str, given: Any) -> None:
        self.equations = checks.labels(given, 0) if getattr(given, "ndim", 0) == 2 else None
        self.unknowns, given = checks.labels(given, -1), unwrapped(given)
        self.sparse = is_sparse(given)
        matrix = given if self.sparse else real_array(name, given)
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1))
        elif not self.sparse and matrix.shape[1:-1] == (1,):  # a list of rows that are matrices themselves
            matrix = matrix[:, 0]
        if matrix.ndim != 2 or not matrix.shape[1]:
            raise InputError(
                f"{name} must be a matrix with at least one column, but has shape {matrix.shape}."
            )
        self.m, self.n = (int(size) for size in matrix.shape)
        self.layout = self._sparse(name, matrix) if self.sparse else self._dense(matrix)
        self.norms, self.peaks = np.empty(self.m), np.empty(self.m)
        if self.sparse:
            _measure(self.layout[0], self.layout[1][:-1], self.layout[1][1:], self.norms, self.peaks)
        else:
            starts = np.arange(self.m) * self.layout[1]
            _measure(self.layout[0], starts, starts + self.n, self.norms, self.peaks)
        if not np.isfinite(self.norms).all():
            raise InputError(f"Row {np.isfinite(self.norms).argmin()} of {name} holds NaN or infinity.")

    def __getstate__(self) -> dict[str, Any]:
        """The same whether or not it has been solved with."""
        return {name: value for name, value in vars(self).items() if name != "gradient_norms"}

    def as_given(self) -> Any:
        """The matrix as an array, a CSR matrix or a DataFrame, from which an equal one can be made."""
        if self.sparse:
            from scipy.sparse import csr_array

            entries, starts, columns = self.layout
            return csr_array((entries, columns, starts), shape=(self.m, self.n))
        entries, stride = self.layout
        rows = np.array(as_strided(entries, (self.m, self.n), (8 * stride, 8)))
        if self.unknowns is None:
            return rows
        return sys.modules["pandas"].DataFrame(rows, self.equations, self.unknowns)

    @staticmethod
    def of(A: Any) -> "Matrix":
        return A if isinstance(A, Matrix) else Matrix("A", A)

    @cached_property
    def gradient_norms(self) -> Array:
        """Of a sparse matrix's rows, summed in the order in which a sparse gradient's entries are."""
        norms = np.empty(self.m)
        _measure_in_order(*self.layout[:2], norms)
        return norms

    def beside(self, name: str, values: Any, finite: bool = True) -> Array:
        """A number for each row."""
        checks.same_order(name, checks.labels(values), "A's rows", self.equations)
        return checks.vector(name, values, self.m, spread=True, finite=finite)

    def _dense(self, matrix: Array) -> tuple[Any, ...]:
        between, within = matrix.strides
        if (
            within != 8
            or between % 8
            or not 8 * self.n <= between <= 8 * self.n + 64
            or not matrix.flags.aligned
        ):
            matrix, between = np.array(matrix, order="C"), 8 * self.n
        length = (self.m - 1) * between // 8 + self.n if self.m else 0
        return as_strided(matrix, (length,), (8,), writeable=False), between // 8

    def _sparse(self, name: str, matrix: Any) -> tuple[Any, ...]:
        if not _is_clean(matrix):
            matrix = sparse_rows(name, matrix)
            matrix.sum_duplicates()
            entries, columns = matrix.data, matrix.indices
        else:
            entries, columns = (
                part.copy() if part.flags.writeable else part for part in (matrix.data, matrix.indices)
            )
        narrow = np.int32 if self.n < 2**31 else np.int64  # a sweep takes as long as reading them does
        entries, columns = np.ascontiguousarray(entries), np.ascontiguousarray(columns, narrow)
        entries.flags.writeable = columns.flags.writeable = False
        return entries, matrix.indptr.astype(np.int64), columns

    def times(self, x: Array) -> Array:
        """The matrix times x, summed as the solver sums."""
        return np.asarray(_multiply(self.m, np.array(x), self.layout))


def _is_clean(matrix: Any) -> bool:
    """Whether it is valid CSR of float64, with rising columns in each row."""
    if matrix.format != "csr" or matrix.dtype != np.float64 or len(matrix.indptr) != matrix.shape[0] + 1:
        return False
    starts, columns = matrix.indptr.astype(np.int64), matrix.indices.view()
    columns.flags.writeable = False
    return (starts[0], starts[-1], len(matrix.data)) == (0, len(columns), len(columns)) and _rise(
        starts, columns, matrix.shape[1]
    )


@entry
def _rise(starts: Array, columns: Array, n: int) -> bool:
    for i in range(len(starts) - 1):
        if not starts[i] <= starts[i + 1] <= len(columns):
            return False
        row, falls = borrowed(columns)[starts[i] : starts[i + 1]], False
        for k in range(1, len(row)):
            falls |= row[k] <= row[k - 1]
        if falls or (len(row) and not (row[0] >= 0 and row[-1] < n)):
            return False
    return True


@entry
def _measure(entries: Array, starts: Array, ends: Array, norms: Array, peaks: Array) -> None:
    for i in range(len(norms)):
        row = borrowed(entries)[starts[i] : ends[i]]
        norms[i], peak = norm(row), 0
        for k in range(len(row)):  # a maximum of integers is vectorised, unlike one of floats
            peak = max(peak, bits_of(abs(row[k])))
        peaks[i] = from_bits(peak)


@entry
def _measure_in_order(entries: Array, starts: Array, norms: Array) -> None:
    for i in range(len(norms)):
        row, square = borrowed(entries)[starts[i] : starts[i + 1]], 0.0
        for value in row:
            square += value * value
        norms[i] = norm_from(square, row)


@entry
def _multiply(m: int, x: Array, layout: tuple[Any, ...]) -> Array:
    return np.array([product(i, x, layout) for i in range(m)])


@inline
def dense_row(i: int, x: Array, entries: Array, stride: int) -> Array:
    return entries[i * stride : i * stride + len(x)]


@inline
def sparse_row(i: int, x: Array, entries: Array, starts: Array, columns: Array) -> tuple[Array, Array]:
    return columns[starts[i] : starts[i + 1]], entries[starts[i] : starts[i + 1]]


def product(i: int, x: Array, layout: tuple[Any, ...]) -> float:
    """Row i of a matrix, dense or sparse, times x."""
    raise NotImplementedError("Only for compiled code.")


@overload(product, strict=False, jit_options=INLINE)
def _typed_product(i: Any, x: Any, layout: Any) -> Any:
    def sparse(i: int, x: Array, layout: Any) -> float:
        (entries, starts, columns), total = layout, 0.0
        for k in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            total += entries[k] * x[np.uint64(columns[k])]
        return total

    return sparse if len(layout) == 3 else lambda i, x, layout: dot(x, dense_row(i, x, *layout))
