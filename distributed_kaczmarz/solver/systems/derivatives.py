"""Reads a gradient or a Jacobian, in whatever form a plain Python function returns it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.moves import set_direction
from ..engine.state import Run
from ..inputs.checks import flattened
from ..inputs.conversion import is_sparse, numeric_array, real_array, sparse_rows, unwrapped
from ..native import entry
from .operators import checked_operator, is_operator


def read_jacobian(run: Run, given: Any) -> Any:
    if is_operator(given):
        return checked_operator(given, run.m, run.n)
    given, name = unwrapped(given), "The result of jac"
    matrix = sparse_rows(name, given) if is_sparse(given) else np.array(real_array(name, given), order="C")
    if matrix.shape != (run.m, run.n) and 1 in (run.m, run.n):
        matrix = flattened(real_array(name, matrix))
        matrix = matrix.reshape(run.m, run.n) if matrix.shape == (run.m * run.n,) else matrix
    elif matrix.shape == (run.m, 1, run.n):
        matrix = matrix[:, 0]
    if matrix.shape != (run.m, run.n):
        raise InputError(f"jac must return a {run.m} by {run.n} matrix, but returned shape {matrix.shape}.")
    return matrix


def set_gradient(run: Run, i: int, given: Any) -> None:
    name = f"The gradient of row {i}"
    if _is_pair(name, given, run.n):
        columns, values = flattened(numeric_array(name, given[0])), flattened(real_array(name, given[1]))
        columns = real_array(name, columns) if columns.dtype.kind == "c" else columns
        whole = columns.dtype.kind in "iu" or (columns.dtype.kind == "f" and (columns % 1 == 0).all())
        if columns.ndim != 1 or values.ndim != 1 or not whole:
            raise InputError(f"{name} must be (columns, values): a vector of integers, and one of numbers.")
        _set_direction(run, (np.array(columns, np.int64), np.array(values)))
        return
    values = flattened(real_array(name, given))
    if values.ndim != 1:
        raise InputError(
            f"{name} must be {run.n} numbers or (columns, values), but has shape {values.shape}."
        )
    _set_direction(run, np.array(values))


def _is_pair(name: str, given: Any, n: int) -> bool:
    """Whether it is (columns, values), and not two numbers, which may each come in an array."""
    if not isinstance(given, tuple | list) or len(given) != 2 or isinstance(given[0], float | int):
        return False
    if isinstance(given[0], Iterator):  # a look would use it up
        return True
    first = numeric_array(name, given[0])
    if n != 2 or first.size != 1 or not first.ndim:
        return first.ndim > 0
    whole = first.dtype.kind in "iu"
    if whole and numeric_array(name, given[1]).ndim:
        return True
    if whole or isinstance(given, tuple):
        raise InputError(
            f"{name} could be two numbers or (columns, values). Return one array, or two vectors with "
            "integers as the columns."
        )
    return False


@entry
def _set_direction(run: Run, vector: Any) -> None:
    set_direction(run, vector)
