"""A Jacobian J that `jac` returns as a `LinearOperator`, of which only products with vectors are known.

`Auto` can work from the products alone. For any other use, a row or the whole matrix is recovered here from
products with unit vectors.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ..engine.run import Run
from ..inputs.conversion import real_array
from ..linalg.vectors import Array

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_MAX_DENSE_ENTRIES = 2**27  # a gigabyte


def is_operator(jacobian: object) -> bool:
    """Return True for SciPy's `LinearOperator`, and for anything else that has a `matvec`."""
    return hasattr(jacobian, "matvec")


def checked_operator(given: object, m: int, n: int) -> "LinearOperator":
    """Wrap the user's operator so that each product is a new real vector of the right length.

    If it has no `rmatvec`, that product raises `NotImplementedError`, as it does in SciPy.
    """
    from scipy.sparse.linalg import LinearOperator

    shape = tuple(getattr(given, "shape", ()))
    if shape != (m, n):
        raise InputError(f"jac must return a {m} by {n} operator, but returned shape {shape}.")
    matvec = _checked_product(given, "matvec", m)
    rmatvec = _checked_product(given, "rmatvec", n)
    return LinearOperator((m, n), matvec, rmatvec, dtype=np.float64)


def _checked_product(operator: object, name: str, length: int) -> Callable[[Array], Array]:
    """Wrap one of the operator's methods. `flatten` copies, so the user's code shares no array with ours."""

    def product(vector: Array) -> Array:
        if not hasattr(operator, name):
            raise NotImplementedError(f"{name} is not defined")
        returned = getattr(operator, name)(vector.flatten())
        result = real_array(f"The result of the Jacobian's {name}", returned)
        if result.size != length:
            raise InputError(f"The Jacobian's {name} must return {length} numbers, not {result.size}.")
        return result.flatten()

    return product


def operator_row(operator: "LinearOperator", i: int) -> Array:
    """Return row i of J, as Jᵀ eᵢ."""
    try:
        return np.asarray(operator.rmatvec(_unit_vector(operator.shape[0], i)))
    except NotImplementedError as error:
        raise InputError(
            "This method needs rows of the Jacobian, but the LinearOperator that jac returns has no rmatvec. "
            "Give it one, or use method=dk.Auto()."
        ) from error


def operator_to_array(run: Run, operator: "LinearOperator") -> Array:
    """Return J as a dense array, from one product for each column. The time limit can act between them."""
    m, n = operator.shape
    if m * n > _MAX_DENSE_ENTRIES:
        raise InputError(
            f"jac returns a LinearOperator of {m:,} by {n:,}, which is too large to form as a matrix. "
            "Use method=dk.Auto(), which needs only its products, or return a sparse matrix."
        )
    matrix = np.empty((m, n))
    for j in range(n):
        run.check_time()
        matrix[:, j] = operator.matvec(_unit_vector(n, j))
    return matrix


def _unit_vector(length: int, index: int) -> Array:
    vector = np.zeros(length)
    vector[index] = 1.0
    return vector
