"""Reads the gradient or the Jacobian that a plain Python function has returned, in any form that is allowed.

The result of a compiled function needs none of this, since `set_direction` goes by its type.
"""

from collections.abc import Iterator, Sequence
from typing import TypeGuard

import numpy as np

from ...errors import InputError
from ..engine.moves import set_direction
from ..engine.run import Run, WholeJacobian
from ..inputs.checks import flatten_vector
from ..inputs.conversion import is_sparse, numeric_array, real_array, to_checked_csr, unwrap
from ..linalg.vectors import Array
from ..native import entry
from .operators import checked_operator, is_operator


def read_jacobian(run: Run, given: object) -> WholeJacobian:
    """Return the result of `jac` as a new m by n array or CSR matrix, or as a checked `LinearOperator`."""
    m = run.m
    n = run.n
    if is_operator(given):
        return checked_operator(given, m, n)
    name = "The result of jac"
    given = unwrap(given)
    matrix = to_checked_csr(name, given) if is_sparse(given) else np.array(real_array(name, given), order="C")

    if matrix.shape != (m, n) and (m == 1 or n == 1):  # a single row or column may come in any orientation
        matrix = flatten_vector(real_array(name, matrix))
        if matrix.shape == (m * n,):
            matrix = matrix.reshape(m, n)
    elif matrix.shape == (m, 1, n):  # a list of rows that are matrices themselves
        matrix = matrix[:, 0]
    if matrix.shape != (m, n):
        raise InputError(f"jac must return a {m} by {n} matrix, but returned shape {matrix.shape}.")
    return matrix


def set_gradient(run: Run, i: int, given: object) -> None:
    """Make the gradient of row i, given as n numbers or as (columns, values), the run's direction."""
    name = f"The gradient of {run.row_name.format(i)}"
    if _is_sparse_gradient(given, name, run.n):
        _set_direction(run, _read_sparse_gradient(given, name))
        return
    values = flatten_vector(real_array(name, given))
    if values.ndim != 1:
        raise InputError(
            f"{name} must be {run.n} numbers or (columns, values), but has shape {values.shape}."
        )
    _set_direction(run, np.array(values))


def _is_sparse_gradient(given: object, name: str, n: int) -> TypeGuard[Sequence[object]]:
    """Return True if a gradient is (columns, values), and not a dense one that happens to have two entries.

    The hard case is n = 2, where each of the two numbers may come in an array of its own:

        ([0], [5.0])     sparse, since the first part holds an integer
        [[1.0], [5.0]]   dense, as a column vector
        ([1.0], [5.0])   refused, as is ([0], 5.0)
    """
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given[0], float | int):
        return False
    if isinstance(given[0], Iterator):  # looking at it would use it up
        return True
    first = numeric_array(name, given[0])
    if first.ndim == 0:
        return False
    if n != 2 or first.size != 1:
        return True

    first_is_integer = first.dtype.kind in "iu"
    if first_is_integer and numeric_array(name, given[1]).ndim > 0:
        return True
    if first_is_integer or isinstance(given, tuple):
        raise InputError(
            f"{name} could be two numbers or (columns, values). Return one array, or two vectors with "
            "integers as the columns."
        )
    return False


def _read_sparse_gradient(given: Sequence[object], name: str) -> tuple[Array, Array]:
    """Return (columns, values) as new arrays of int64 and float64. A column may be any whole number."""
    columns = flatten_vector(numeric_array(name, given[0]))
    values = flatten_vector(real_array(name, given[1]))
    if columns.dtype.kind == "c":
        columns = real_array(name, columns)
    are_whole = columns.dtype.kind in "iu" or (columns.dtype.kind == "f" and (columns % 1 == 0).all())
    if columns.ndim != 1 or values.ndim != 1 or not are_whole:
        raise InputError(f"{name} must be (columns, values): a vector of integers, and one of numbers.")
    return np.array(columns, np.int64), np.array(values)


@entry
def _set_direction(run: Run, vector: Array | tuple[Array, Array]) -> None:
    """Call `set_direction` from Python. It is given fresh copies, so that two compiled versions serve all."""
    set_direction(run, vector)
