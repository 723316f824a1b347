"""`Matrix`, which checks a user's matrix and keeps it in the form that compiled code reads.

Linear systems, hyperplanes and halfspaces all hold their matrix in this way. A large matrix may be shared by
many processes, so it is copied only when it has to be.
"""

import sys
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import ArrayLike

from ...errors import InputError
from ..inputs import checks
from ..inputs.conversion import is_sparse, real_array, to_checked_csr, unwrap
from ..linalg.row_matrix import RowMatrix, get_row, row_product, sparse_row
from ..linalg.vectors import CACHE_LINE_BYTES, Array, max_abs, norm, norm_from_square, read_only_view
from ..native import borrowed, entry

if TYPE_CHECKING:
    from pandas import DataFrame, Index
    from scipy.sparse import csr_array, sparray

MatrixLike: TypeAlias = "ArrayLike | sparray"

_ITEM_BYTES = 8
_MAX_SPARSE_COLUMNS = 2**32  # column indices have 32 bits, since a sweep takes as long as reading them does
_NO_INDICES = np.empty(0, np.int64)
_NO_INDICES.flags.writeable = False


class Matrix:
    """A finite real matrix of m rows and n columns, dense or sparse. `name` is what messages call it.

    It owns the arrays, and `rows` is the view of them that compiled code takes. That view is a separate
    object because it holds addresses, which cannot be pickled. The fields have the same meaning in both.

    A dense matrix is borrowed if its rows are contiguous. A sparse one is borrowed only if it is read-only,
    and in canonical CSR format.
    """

    indptr: Array = _NO_INDICES  # only if it is sparse
    indices: Array = _NO_INDICES  # only if it is sparse
    data: Array
    stride = 0  # only if it is dense

    def __init__(self, name: str, given: MatrixLike) -> None:
        self.row_labels: Index | None = checks.labels(given, 0) if getattr(given, "ndim", 0) == 2 else None
        self.column_labels: Index | None = checks.labels(given, -1)
        matrix = _as_two_dimensional(name, unwrap(given))
        self.m = int(matrix.shape[0])
        self.n = int(matrix.shape[1])
        self.sparse = is_sparse(matrix)
        if self.sparse:
            self.indptr, self.indices, self.data = _csr_arrays(name, matrix)
        else:
            self.data, self.stride = _strided_entries(matrix)

        self.norms = np.empty(self.m)
        self.max_norms = np.empty(self.m)
        _measure_rows(self.rows, self.norms, self.max_norms)
        is_finite = np.isfinite(self.norms)
        if not is_finite.all():
            i = is_finite.argmin()
            if np.isfinite(self.max_norms[i]):
                raise InputError(f"The norm of row {i} of {name} overflows. Scale that row down.")
            raise InputError(f"Row {i} of {name} holds NaN or infinity.")

    @staticmethod
    def of(A: "MatrixLike | Matrix") -> "Matrix":
        """Return the argument `A` of a public function as a `Matrix`, which it may be already."""
        return A if isinstance(A, Matrix) else Matrix("A", A)

    @cached_property
    def rows(self) -> RowMatrix:
        """The matrix, for compiled code."""
        return RowMatrix(
            indptr=self.indptr,
            indices=self.indices if self.sparse else np.arange(self.n, dtype=np.uint32),
            data=self.data,
            stride=self.stride,
            n=self.n,
            norms=self.norms,
            max_norms=self.max_norms,
        )

    @cached_property
    def gradient_norms(self) -> Array:
        """The norms of a sparse matrix's rows, with the bits that `set_direction` gives a sparse gradient.

        They are summed from left to right, where `norms` are summed in 16 lanes.
        """
        norms = np.empty(self.m)
        _measure_rows_sequentially(self.rows, norms)
        return norms

    def __getstate__(self) -> dict[str, object]:
        """Leave out the cached properties, so that a pickle is the same before and after a solve."""
        return {name: value for name, value in vars(self).items() if name not in ("rows", "gradient_norms")}

    def csr_view(self) -> "csr_array":
        """Return a sparse matrix as SciPy's, which shares its entries."""
        from scipy.sparse import csr_array

        return csr_array((self.data, self.indices, self.indptr), shape=(self.m, self.n))

    def dense_view(self) -> Array:
        """Return a dense matrix as a two-dimensional array, which shares its entries."""
        return as_strided(self.data, (self.m, self.n), (_ITEM_BYTES * self.stride, _ITEM_BYTES))

    def view(self) -> "Array | csr_array":
        """Return the matrix in its own form, dense or sparse, which shares its entries and is read-only."""
        if not self.sparse:
            return self.dense_view()
        matrix = self.csr_view()
        matrix.indptr = read_only_view(matrix.indptr)
        return matrix

    def transposed(self) -> "Matrix":
        """Return a copy whose rows are the columns of this matrix."""
        return Matrix("Aᵀ", self.csr_view().T.tocsr() if self.sparse else self.dense_view().T)

    def as_given(self) -> "Array | csr_array | DataFrame":
        """Return the matrix as a user could give it, with any labels, so that an equal one can be made."""
        if self.sparse:
            return self.csr_view()
        array = np.array(self.dense_view())
        if self.column_labels is None:
            return array
        return sys.modules["pandas"].DataFrame(array, self.row_labels, self.column_labels)

    def read_row_values(self, name: str, values: ArrayLike, finite: bool = True) -> Array:
        """Check an argument such as b, which is a number for each row or one for all. Return m numbers."""
        checks.same_order(name, checks.labels(values), "A's rows", self.row_labels)
        return checks.vector(name, values, self.m, spread=True, finite=finite)

    def matvec(self, x: Array) -> Array:
        """Return A x, summed as the solver sums. So with this as b, every residual at x is exactly 0."""
        return _multiply(self.rows, self.m, np.array(x))


def _as_two_dimensional(name: str, given: MatrixLike) -> "Array | sparray":
    """Return a sparse matrix, or an array of floats, with two dimensions. A vector counts as one row."""
    matrix: Array | sparray = given if is_sparse(given) else real_array(name, given)
    if matrix.ndim < 2:
        matrix = matrix.reshape((1, -1))
    elif not is_sparse(matrix) and matrix.shape[1:-1] == (1,):  # a list of rows that are matrices themselves
        matrix = matrix[:, 0]
    if matrix.ndim != 2 or not matrix.shape[1]:
        raise InputError(f"{name} must be a matrix with at least one column, but has shape {matrix.shape}.")
    return matrix


def _strided_entries(matrix: Array) -> tuple[Array, int]:
    """Return a dense matrix's entries as one read-only vector, and the distance from one row to the next.

    Rows may have up to a cache line of padding between them, as those of `aligned_zeros` do.
    """
    m, n = matrix.shape
    row_stride_bytes, column_stride_bytes = matrix.strides
    padding_bytes = row_stride_bytes - _ITEM_BYTES * n
    can_borrow = (
        column_stride_bytes == _ITEM_BYTES
        and 0 <= padding_bytes <= CACHE_LINE_BYTES
        and padding_bytes % _ITEM_BYTES == 0
        and matrix.flags.aligned
    )
    if can_borrow:
        stride = row_stride_bytes // _ITEM_BYTES
    else:
        matrix = np.array(matrix, order="C")
        stride = n
    length = (m - 1) * stride + n if m else 0
    return as_strided(matrix, (length,), (_ITEM_BYTES,), writeable=False), stride


def _csr_arrays(name: str, matrix: "sparray") -> tuple[Array, Array, Array]:
    """Return (indptr, indices, data) in canonical form, as arrays that the user cannot change afterwards."""
    n = matrix.shape[1]
    if n > _MAX_SPARSE_COLUMNS:
        raise InputError(f"{name} has {n:,} columns, but a sparse matrix can have {_MAX_SPARSE_COLUMNS:,}.")
    if _is_canonical_csr(matrix):
        indices = _copy_if_writable(matrix.indices)
        data = _copy_if_writable(matrix.data)
    else:
        matrix = to_checked_csr(name, matrix)  # a copy
        matrix.sum_duplicates()
        indices = matrix.indices
        data = matrix.data

    # Compiled code reads either type as unsigned. The first is SciPy's, so it needs no copy.
    indices = np.ascontiguousarray(indices, np.int32 if n < 2**31 else np.uint32)
    data = np.ascontiguousarray(data)
    indices.flags.writeable = False
    data.flags.writeable = False
    return matrix.indptr.astype(np.int64), indices, data


def _copy_if_writable(array: Array) -> Array:
    return array.copy() if array.flags.writeable else array


def _is_canonical_csr(matrix: "sparray") -> bool:
    """Return True if a sparse matrix is valid CSR of float64, with increasing columns in each row."""
    m, n = matrix.shape
    if matrix.format != "csr" or matrix.dtype != np.float64 or len(matrix.indptr) != m + 1:
        return False
    indptr = matrix.indptr.astype(np.int64)
    indices = read_only_view(matrix.indices)  # so that one compiled version serves read-only matrices too
    if indptr[0] != 0 or indptr[-1] != len(indices) or len(matrix.data) != len(indices):
        return False
    return _has_increasing_columns(indptr, indices, n)


@entry
def _has_increasing_columns(indptr: Array, indices: Array, n: int) -> bool:
    """Return True if each row lies within `indices`, and has strictly increasing columns in [0, n)."""
    for i in range(len(indptr) - 1):
        if not indptr[i] <= indptr[i + 1] <= len(indices):
            return False
        columns = borrowed(indices)[indptr[i] : indptr[i + 1]]
        is_unsorted = False
        for k in range(1, len(columns)):
            is_unsorted |= columns[k] <= columns[k - 1]
        if is_unsorted:
            return False
        if len(columns) and not (columns[0] >= 0 and columns[-1] < n):
            return False
    return True


@entry
def _measure_rows(A: RowMatrix, norms: Array, max_norms: Array) -> None:
    """Write each row's Euclidean norm to `norms`, and its infinity norm to `max_norms`."""
    for i in range(len(norms)):
        _, row = get_row(A, i)
        norms[i] = norm(row)
        max_norms[i] = max_abs(row)


@entry
def _measure_rows_sequentially(A: RowMatrix, norms: Array) -> None:
    for i in range(len(norms)):
        _, row = sparse_row(A, i)
        sum_of_squares = 0.0
        for value in row:
            sum_of_squares += value * value
        norms[i] = norm_from_square(sum_of_squares, row)


@entry
def _multiply(A: RowMatrix, m: int, x: Array) -> Array:
    return np.array([row_product(A, i, x) for i in range(m)])
