"""The matrix of a linear system, for the methods that need more of it than one gradient at a time."""

from typing import Any

import numpy as np
from numba import types

from ..errors import InputError
from ..solver import System
from ..solver.engine.state import INDICES, VALUES
from ..solver.linalg.compressed import Compressed, row_add, row_dot
from ..solver.linalg.vectors import Array, add, dot
from ..solver.native import INT, Struct, array_of, inline
from ..solver.systems.matrices import Matrix


def linear_parts(system: System, name: str, instead: str, inequalities: bool = True) -> tuple[Matrix, Array]:
    """A and b. Any other system is refused in the name of the method, with another to try `instead`."""
    if system._linear is None:
        raise InputError(
            f"{name} needs a linear system, as dk.System.linear(A, b) makes it, that does not mix equations "
            f"with inequalities. For any other, try {instead}."
        )
    matrix, b, is_inequality = system._linear
    if is_inequality and not inequalities:
        raise InputError(f"{name} needs linear equations, not inequalities. For those, try {instead}.")
    return matrix, b


class LinearRows(Struct):
    """A `Matrix`, dense or sparse, as compiled rules read it. Nothing is copied."""

    fields = {  # noqa: RUF012
        "n": INT,
        "stride": INT,  # between the rows of a dense matrix; 0 for a sparse one
        "starts": INDICES,
        "columns": array_of(types.uint32, writable=False),  # 0, 1, 2, ... if it is dense
        "values": VALUES,
        "norms": VALUES,
    }

    @staticmethod
    def of(matrix: Matrix) -> "LinearRows":
        places: dict[str, Any]
        if matrix.sparse:
            values, starts, columns = matrix.layout
            places = {"starts": starts, "columns": np.asarray(columns, np.int32)}
        else:
            values, stride = matrix.layout
            places = {"stride": stride, "columns": np.arange(matrix.n, dtype=np.uint32)}
        return LinearRows(n=matrix.n, values=values, norms=matrix.norms, **places)


def transposed(matrix: Matrix) -> Matrix:
    """A copy, whose rows are the columns."""
    from scipy.sparse import csr_array

    if not matrix.m:
        return Matrix("Aᵀ", np.zeros((matrix.n, 1)))
    if matrix.sparse:
        values, starts, columns = matrix.layout
        return Matrix("Aᵀ", csr_array((values, columns, starts), (matrix.m, matrix.n)).T.tocsr())
    values, stride = matrix.layout
    return Matrix("Aᵀ", np.lib.stride_tricks.as_strided(values, (matrix.n, matrix.m), (8, 8 * stride)))


@inline
def row_of(A: LinearRows, i: int) -> tuple[Array, Array]:
    """(columns, values)."""
    if A.stride:
        return A.columns, A.values[i * A.stride : i * A.stride + A.n]
    return A.columns[A.starts[i] : A.starts[i + 1]], A.values[A.starts[i] : A.starts[i + 1]]


@inline
def row_times(A: LinearRows, i: int, x: Array) -> float:
    if A.stride:
        return float(dot(x, row_of(A, i)[1]))
    return float(row_dot(Compressed(A.starts, A.columns, A.values), i, x))


@inline
def add_row(A: LinearRows, i: int, t: float, x: Array) -> None:
    """x ← x + t · row i."""
    if A.stride:
        add(x, t, row_of(A, i)[1])
    else:
        row_add(Compressed(A.starts, A.columns, A.values), i, t, x)


@inline
def over(value: float, divisor: float) -> float:
    """0 where the divisor is, so that an empty row or column is passed over."""
    return value / divisor if divisor != 0.0 else 0.0
