"""The Jacobian J of a problem's stacked rows, in two implementations, and the choice between them.

`StoredJacobian` holds every row as a matrix. `MatrixFreeJacobian` holds the rows of the sets likewise, but
knows those of the nonlinear equations only by their products. A descent uses both through the same methods.
`JacobianSource` takes the equations' derivatives from the system, and decides which of the two to return.
"""

import math
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ..driver.best import set_x
from ..engine.run import Run
from ..linalg.compressed import Compressed, column_norms, csr_matvec, csr_rmatvec
from ..linalg.vectors import Array
from ..systems.operators import is_operator, operator_to_array
from .bounds import Bounds
from .products import MIN_COST_FOR_PRODUCTS, Products, products_by_differences, products_of_operator
from .row_buffer import JacobianAllocation, RowBuffer
from .stacked_rows import StackedRows

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_MAX_FORMED_ENTRIES = 2**24  # of an operator that is worth forming as a dense matrix: 134 MB


class StoredJacobian:
    """A Jacobian that is held as a matrix. It is a view of a buffer, which the next Jacobian overwrites."""

    def __init__(self, buffer: RowBuffer) -> None:
        self._buffer = buffer

    @property
    def matrix(self) -> Compressed:
        """The stored rows."""
        return self._buffer.rows()

    @property
    def nnz(self) -> int:
        """The number of stored entries."""
        return self._buffer.nnz

    @property
    def row_norms(self) -> Array:
        """The norm of each row. It is NaN or infinite if the gradient was."""
        return self._buffer.norms

    def matvec(self, d: Array) -> Array:
        """Return J d."""
        return csr_matvec(self._buffer.rows(), d)

    def rmatvec(self, y: Array) -> Array:
        """Return Jᵀ y."""
        return csr_rmatvec(self._buffer.rows(), y, self._buffer.n)

    def column_norms(self, weights: Array) -> Array:
        """Return the norms of the columns of diag(weights) · J."""
        row_norms = self.row_norms
        # Divide by the longest weighted row, so that no square overflows.
        longest = (weights * row_norms)[row_norms < math.inf].max(initial=1e-300)
        return longest * self._unguarded_column_norms(weights / longest)

    def _unguarded_column_norms(self, weights: Array) -> Array:
        return column_norms(self._buffer.rows(), weights, self._buffer.n)

    def term_sizes(self, x: Array) -> Array:
        """Return |J| |x|. It estimates the size of the terms in each row, and so the row's rounding error."""
        matrix = self.matrix
        with JacobianAllocation():
            magnitudes = np.abs(matrix.data[: self.nnz])
        return csr_matvec(matrix._replace(data=magnitudes), np.abs(x))


class MatrixFreeJacobian(StoredJacobian):
    """A Jacobian in which `products` stand for the rows `equations`. In `matrix`, those rows are empty.

    The norms of those rows, the norms of the columns and the sizes of the terms are estimates.
    """

    def __init__(self, buffer: RowBuffer, equations: slice, products: Products) -> None:
        super().__init__(buffer)
        self._equations = equations
        self.products = products

    def matvec(self, d: Array) -> Array:
        image = super().matvec(d)
        image[self._equations] = self.products.matvec(d)
        return image

    def rmatvec(self, y: Array) -> Array:
        """Return Jᵀ y. Without a transpose, the equations' Jacobian is taken for a multiple of I."""
        products = self.products
        image = super().rmatvec(y)
        if products.rmatvec:
            image += products.rmatvec(y[self._equations])
        else:  # the best available guess at a direction of descent
            image += products.sign * products.row_norm * y[self._equations]
        return image

    def _unguarded_column_norms(self, weights: Array) -> Array:
        stored = super()._unguarded_column_norms(weights)
        return np.sqrt(stored * stored + self.products.squared_column_norms(weights[self._equations]))

    def term_sizes(self, x: Array) -> Array:
        sizes = super().term_sizes(x)
        sizes[self._equations] = self.products.row_norm * np.abs(x).max()
        return sizes


class JacobianMode(Enum):
    """How the Jacobian of the nonlinear equations is to be taken."""

    MATRIX = auto()  # always as a matrix. A LinearOperator is formed
    TWO_WAY_PRODUCTS = auto()  # by products if `jac` gives an operator with a transpose, or else as a matrix
    FORWARD_PRODUCTS = auto()  # by products J v, which need no transpose, and may be differences of f


class JacobianSource:
    """Takes the Jacobian of a system's nonlinear equations.

    `has_derivatives` says whether the user has given them. If not, the system differences f.

    Attributes
    ----------
    mode : JacobianMode
        How the next Jacobian is taken. A method may change it between two of them.
    can_form : bool
        Whether the matrix is small enough to be formed in place of products. At first it is taken to be
        dense. A method that has a better estimate of its entries may correct this.
    """

    def __init__(self, run: Run, has_derivatives: bool, max_nonzeros: int) -> None:
        self._run = run
        self._has_derivatives = has_derivatives
        self.mode = JacobianMode.MATRIX if run.n < MIN_COST_FOR_PRODUCTS else JacobianMode.TWO_WAY_PRODUCTS
        self.can_form = run.m * run.n <= min(max_nonzeros, _MAX_FORMED_ENTRIES)

    def user_operator(self) -> "LinearOperator | None":
        """Return what the user's `jac` gives at the run's x, if that is a LinearOperator."""
        if not (self._has_derivatives and self._run.whole_jacobian):
            return None
        jacobian = self._run.whole_jacobian()
        return jacobian if is_operator(jacobian) else None

    def take(self, rows: StackedRows, bounds: Bounds, x: Array, values: Array) -> StoredJacobian:
        """Append the equations' gradients to `rows.gradients`, and return the Jacobian that views those.

        The run must be at x, where the rows have these `values`.
        """
        operator = self.user_operator()
        if operator is not None:
            return self._from_operator(operator, rows, x)
        if self.mode is JacobianMode.FORWARD_PRODUCTS:
            products = products_by_differences(rows.evaluate_equations, x, values[rows.equations], bounds)
            return self._from_products(products, rows, x)
        return self._from_gradients(rows.gradients)

    def _from_gradients(self, buffer: RowBuffer) -> StoredJacobian:
        buffer.add_gradients(self._run)
        return StoredJacobian(buffer)

    def _from_operator(self, operator: "LinearOperator", rows: StackedRows, x: Array) -> StoredJacobian:
        """Use the operator's products if the mode allows that, and otherwise form its matrix."""
        self._run.gradient_count += self._run.m
        if self.mode is not JacobianMode.MATRIX:
            products = products_of_operator(operator)
            if products.rmatvec or self.mode is JacobianMode.FORWARD_PRODUCTS:
                return self._from_products(products, rows, x)
            if not self.can_form:
                raise InputError(
                    "The LinearOperator that jac returns needs an rmatvec, for least squares of this size."
                )
        rows.gradients.add(operator_to_array(self._run, operator))
        return StoredJacobian(rows.gradients)

    def _from_products(self, products: Products, rows: StackedRows, x: Array) -> MatrixFreeJacobian:
        from scipy.sparse import csr_array

        rows.gradients.add(csr_array((self._run.m, self._run.n)))  # empty rows keep the equations' places
        rows.gradients.norms[rows.equations] = products.row_norm
        set_x(self._run, x)  # a product by differences has moved it
        return MatrixFreeJacobian(rows.gradients, rows.equations, products)
