"""Hyperplanes and halfspaces. The nearest point with ⟨a, x⟩ = b is x + (b − ⟨a, x⟩) a / ‖a‖²."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.dense_rows import shortfall
from ..engine.state import GAP, NEAREST, Family, Patch, Run
from ..linalg.vectors import Array
from ..native import Hook, kernel
from ..recipe import Recipe
from ..systems.matrices import Matrix, dense_row, product, sparse_row
from .base import Sets, crossed_bounds, put


class Rows(Sets):
    """lower ≤ ⟨a, x⟩ ≤ upper: one set for each row a of a matrix."""

    def __init__(self, A: Any, lower: Any, upper: Any, names: tuple[str, str] = ("b", "b")) -> None:
        self._matrix = matrix = Matrix.of(A)
        self._count, self._dimension = matrix.m, matrix.n
        self._unknowns = matrix.unknowns
        self._lower = matrix.beside(names[0], lower, finite=False)
        self._upper = matrix.beside(names[1], upper, finite=False)
        empty = crossed_bounds(self._lower, self._upper) | (matrix.norms == 0) & (
            (self._lower > 0) | (self._upper < 0)
        )
        if empty.any():
            j = empty.argmax()
            reason = "is zero, so it " * bool(matrix.norms[j] == 0)
            raise InputError(
                f"Row {j} of A {reason}can never give a product from {self._lower[j]} to {self._upper[j]}: "
                "its set is empty."
            )

    def _recipe(self) -> Recipe:
        from scipy.optimize import LinearConstraint

        return Recipe(LinearConstraint, self._matrix.as_given(), self._lower, self._upper)

    def _family(self, run: Run) -> Family:
        matrix = self._matrix
        bound = (self._lower, self._upper, matrix.norms, *matrix.layout)
        family = Family(
            linear=1,
            nearest=Hook(NEAREST, on_sparse_row if matrix.sparse else on_dense_row, bound),
            gap=Hook(GAP, gap_to_row, bound),
        )
        if not matrix.sparse and not len(run.floor):
            family.dense, (family.entries, family.stride) = 1, matrix.layout
            family.lower, family.upper, family.norms, family.peaks = *bound[:3], matrix.peaks
            family.safe_until = np.zeros(matrix.m)
        return family


class Hyperplanes(Rows):
    """⟨a, x⟩ = b: one set for each row a of a matrix.

    A: the matrix, dense or `scipy.sparse`.
    b: a number for each row, or one for all.

    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [0, 0], constraints=dk.Hyperplanes([[1, 1]], [2])).x
    array([1., 1.])
    """

    def __init__(self, A: Any, b: Any) -> None:
        b = list(b) if isinstance(b, Iterator) else b  # it is read twice
        super().__init__(A, b, b)

    def _recipe(self) -> Recipe:
        return Recipe(Hyperplanes, self._matrix.as_given(), self._upper)


class Halfspaces(Rows):
    """⟨a, x⟩ ≤ b: one set for each row a of a matrix.

    A: the matrix, dense or `scipy.sparse`.
    b: a number for each row, or one for all.

    >>> dk.solve(dk.System.linear([[1, -1]], [0]), [5, 5], constraints=dk.Halfspaces([[1, 1]], [2])).x
    array([1., 1.])
    """

    def __init__(self, A: Any, b: Any) -> None:
        super().__init__(A, -math.inf, b)

    def _recipe(self) -> Recipe:
        return Recipe(Halfspaces, self._matrix.as_given(), self._upper)


@kernel
def gap_to_row(j: int, x: Array, lower: Array, upper: Array, norms: Array, *layout: Any) -> float:
    """The signed distance along row j from x to its set."""
    value = product(j, x, layout)
    rise = shortfall(lower[j] - value, upper[j] - value)
    return float(rise / norms[j]) if rise != 0.0 else 0.0


@kernel
def on_dense_row(
    j: int, x: Array, out: Patch, lower: Array, upper: Array, norms: Array, *layout: Any
) -> None:
    gap = gap_to_row(j, x, lower, upper, norms, *layout)
    if gap != 0.0:
        row, t, columns, values = dense_row(j, x, *layout), gap / norms[j], out.columns, out.values
        for k in range(len(x)):
            columns[k], values[k] = k, x[k] + t * row[k]
        out.size = len(x)


@kernel
def on_sparse_row(
    j: int, x: Array, out: Patch, lower: Array, upper: Array, norms: Array, *layout: Any
) -> None:
    gap = gap_to_row(j, x, lower, upper, norms, *layout)
    if gap != 0.0:
        (columns, values), t = sparse_row(j, x, *layout), gap / norms[j]
        for k in range(len(columns)):
            put(out, columns[k], x[columns[k]] + t * values[k])
