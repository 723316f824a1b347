"""A Jacobian that `jac` gives as a `LinearOperator`: only its products with vectors are known."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.state import Run
from ..inputs.conversion import real_array
from ..linalg.vectors import Array

_MOST_FORMED = 2**27  # entries: a gigabyte


def is_operator(jacobian: Any) -> bool:
    return hasattr(jacobian, "matvec")


def checked_operator(given: Any, m: int, n: int) -> Any:
    """One whose products are new real vectors. Without an `rmatvec`, that raises NotImplementedError."""
    from scipy.sparse.linalg import LinearOperator

    def checked(name: str, length: int) -> Callable[[Array], Array]:
        def product(vector: Array) -> Array:
            if not hasattr(given, name):
                raise NotImplementedError(f"{name} is not defined")
            result = real_array(
                f"The result of the Jacobian's {name}", getattr(given, name)(vector.flatten())
            )
            if result.size != length:
                raise InputError(f"The Jacobian's {name} must return {length} numbers, not {result.size}.")
            return result.flatten()

        return product

    if (shape := tuple(getattr(given, "shape", ()))) != (m, n):
        raise InputError(f"jac must return a {m} by {n} operator, but returned shape {shape}.")
    return LinearOperator((m, n), checked("matvec", m), checked("rmatvec", n), dtype=np.float64)


def row_of(operator: Any, i: int) -> Array:
    try:
        return np.asarray(operator.rmatvec(np.eye(1, operator.shape[0], i)[0]))
    except NotImplementedError as error:
        raise InputError(
            "This method needs rows of the Jacobian, but the LinearOperator that jac returns has no rmatvec. "
            "Give it one, or use method=dk.Auto()."
        ) from error


def formed(run: Run, operator: Any) -> Array:
    """As an array, from one product for each column."""
    m, n = operator.shape
    if m * n > _MOST_FORMED:
        raise InputError(
            f"jac returns a LinearOperator of {m:,} by {n:,}, which is too large to form as a matrix. "
            "Use method=dk.Auto(), which needs only its products, or return a sparse matrix."
        )
    matrix = np.empty((m, n))
    for j in range(n):
        run.check_time()
        matrix[:, j] = operator.matvec(np.eye(1, n, j)[0])
    return matrix
