"""Hyperplanes, halfspaces and slabs: one set lower ≤ ⟨a, x⟩ ≤ upper for each row a of a matrix.

If ⟨a, x⟩ has passed the bound b, the nearest point of the set is x + (b − ⟨a, x⟩) a / ‖a‖².

The kernels here write that point to a patch, as for any other kind of set. The rows of a dense matrix usually
take the faster path of `engine/dense_projections.py` instead.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.dense_projections import smallest_correction
from ..engine.run import NEAREST, SIGNED_DISTANCE, Family, Patch, Run
from ..linalg.row_matrix import RowMatrix, dense_row, row_product, sparse_row
from ..linalg.vectors import Array, read_only_view
from ..native import Hook, kernel
from ..recipe import Recipe
from ..systems.matrices import Matrix, MatrixLike
from .base import Sets, append_entry, is_empty_interval

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class Rows(Sets):
    """The sets lower ≤ ⟨a, x⟩ ≤ upper, one for each row a of A. SciPy's `LinearConstraint` becomes this.

    `names` are what messages call the two bounds.
    """

    def __init__(
        self,
        A: "MatrixLike | Matrix",
        lower: ArrayLike,
        upper: ArrayLike,
        names: tuple[str, str] = ("b", "b"),
    ) -> None:
        matrix = Matrix.of(A)
        lower_name, upper_name = names
        self._matrix = matrix
        self._count = matrix.m
        self._dimension = matrix.n
        self._unknowns = matrix.column_labels
        self._lower = matrix.read_row_values(lower_name, lower, finite=False)
        self._upper = matrix.read_row_values(upper_name, upper, finite=False)
        self._refuse_empty_sets()

    @property
    def A(self) -> "Array | csr_array":
        """The matrix."""
        return self._matrix.view()

    @property
    def lower(self) -> Array:
        """The lower bound on the product with each row."""
        return read_only_view(self._lower)

    @property
    def upper(self) -> Array:
        """The upper bound on the product with each row."""
        return read_only_view(self._upper)

    def _refuse_empty_sets(self) -> None:
        is_zero_row = self._matrix.norms == 0
        excludes_zero = (self._lower > 0) | (self._upper < 0)
        is_empty = is_empty_interval(self._lower, self._upper) | (is_zero_row & excludes_zero)
        if is_empty.any():
            j = is_empty.argmax()
            subject = f"Row {j} of A is zero, so it" if is_zero_row[j] else f"Row {j} of A"
            raise InputError(
                f"{subject} can never give a product from {self._lower[j]} to {self._upper[j]}: "
                "its set is empty."
            )

    def _recipe(self) -> Recipe:
        from scipy.optimize import LinearConstraint

        return Recipe(LinearConstraint, self._matrix.as_given(), self._lower, self._upper)

    def _family(self, run: Run) -> Family:
        matrix = self._matrix
        args = (matrix.rows, self._lower, self._upper)
        project = _project_onto_sparse_row if matrix.sparse else _project_onto_dense_row
        family = Family(
            is_linear=True,
            nearest=Hook(NEAREST, project, args),
            signed_distance=Hook(SIGNED_DISTANCE, _signed_distance, args),
        )
        has_kept_box = len(run.lower_bounds) > 0
        if not matrix.sparse and not has_kept_box:  # the fast path does not clip x
            family.is_dense = True
            family.matrix = matrix.rows
            family.lower = self._lower
            family.upper = self._upper
            family.safe_until = np.zeros(matrix.m)
        return family


class Hyperplanes(Rows):
    """The constraints ⟨a, x⟩ = b: one set for each row a of a matrix.

    Parameters
    ----------
    A : array_like or sparse matrix
        The matrix, dense or `scipy.sparse`.
    b : array_like
        A number for each row, or one for all.

    Attributes
    ----------
    A : ndarray or scipy.sparse.csr_array
        The matrix, read-only.
    b : ndarray
        A number for each row, read-only.
    lower, upper : ndarray
        The same as bounds on Ax, which a `LinearConstraint` of SciPy's has too, once it is in a `Problem`.

    Raises
    ------
    InputError
        If the shapes do not agree, if A is not finite, or if a row's set is empty.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=dk.Hyperplanes([[1, 1]], [2])).x
    array([1., 1.])
    """

    def __init__(self, A: "MatrixLike | Matrix", b: "ArrayLike") -> None:
        if isinstance(b, Iterator):  # it is about to be read twice
            b = list(b)
        super().__init__(A, b, b)

    @property
    def b(self) -> Array:
        """The right-hand side."""
        return self.upper

    def _recipe(self) -> Recipe:
        return Recipe(Hyperplanes, self._matrix.as_given(), self._upper)


class Halfspaces(Rows):
    """The constraints ⟨a, x⟩ ≤ b: one set for each row a of a matrix.

    Parameters
    ----------
    A : array_like or sparse matrix
        The matrix, dense or `scipy.sparse`.
    b : array_like
        A number for each row, or one for all.

    Attributes
    ----------
    A : ndarray or scipy.sparse.csr_array
        The matrix, read-only.
    b : ndarray
        A number for each row, read-only.
    lower, upper : ndarray
        The same as bounds on Ax, which a `LinearConstraint` of SciPy's has too, once it is in a `Problem`.

    Raises
    ------
    InputError
        If the shapes do not agree, if A is not finite, or if a row's set is empty.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [5, 5], constraints=dk.Halfspaces([[1, 1]], [2])).x
    array([1., 1.])
    """

    def __init__(self, A: "MatrixLike | Matrix", b: "ArrayLike") -> None:
        super().__init__(A, -math.inf, b)

    @property
    def b(self) -> Array:
        """The right-hand side."""
        return self.upper

    def _recipe(self) -> Recipe:
        return Recipe(Halfspaces, self._matrix.as_given(), self._upper)


@kernel
def _signed_distance(j: int, x: Array, A: RowMatrix, lower: Array, upper: Array) -> float:
    """Return how far x must move in the direction of row j to reach that row's set."""
    product = row_product(A, j, x)
    correction = smallest_correction(lower[j] - product, upper[j] - product)
    if correction == 0.0:  # which also spares a row of zeros the division
        return 0.0
    return float(correction / A.norms[j])


@kernel
def _project_onto_dense_row(j: int, x: Array, out: Patch, A: RowMatrix, lower: Array, upper: Array) -> None:
    """Write all entries of the nearest point to `out`, unless x is in the set."""
    distance = _signed_distance(j, x, A, lower, upper)
    if distance == 0.0:
        return
    t = distance / A.norms[j]
    row = dense_row(A, j)
    # Without `append_entry`, this loop can be vectorised.
    columns = out.columns
    values = out.values
    for k in range(len(x)):
        new_value = x[k] + t * row[k]
        columns[k] = k
        values[k] = new_value
    out.size = len(x)


@kernel
def _project_onto_sparse_row(j: int, x: Array, out: Patch, A: RowMatrix, lower: Array, upper: Array) -> None:
    """Append to `out` the nearest point's entries in the columns of row j, unless x is in the set."""
    distance = _signed_distance(j, x, A, lower, upper)
    if distance == 0.0:
        return
    t = distance / A.norms[j]
    columns, values = sparse_row(A, j)
    for k in range(len(columns)):
        append_entry(out, columns[k], x[columns[k]] + t * values[k])
