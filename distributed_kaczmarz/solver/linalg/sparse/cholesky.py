"""The normal equations, for any shape and rank: (AᵀA + λ) u = Aᵀr, or u = Aᵀ (A Aᵀ + λ)⁻¹ r if A is wide.

A long row would fill AᵀA, so those are kept apart, as a border B of the other rows S:

    [SᵀS + λ   Bᵀ] [u]   [Aᵀr]
    [B         −I] [v] = [0  ]

Such a matrix can be factored in any order (Vanderbei, 1995). λ is never so small that rounding outweighs it,
which keeps u short where the rank is deficient. Refinement then removes what that has changed elsewhere.
"""

import math
from functools import partial

import numpy as np

from ..compressed import Compressed, length_of, transposed_times
from ..interface import CheckTime, Factors, Subproblem
from ..vectors import Array
from .elimination import ANALYSIS_WORK, Elimination, Triangles
from .structure import COPY_WORK, PRODUCT_WORK, gram, nonzeros, transposed

_SHORT_COLUMN = 100  # a diagonal entry over this many times smaller than the largest gets a smaller shift
_CANCELLED, _FILTERS = 1e-13, 3  # Aᵀy is rounding at this share of its terms. Each filter gains 4 digits
_NEVER_LONG = 32  # entries of a row


class SparseCholesky:
    """λ is at least `least_shift` times the largest diagonal entry."""

    name = "sparse Cholesky"

    def __init__(self, least_shift: float) -> None:
        self._least_shift, self._elimination = least_shift, Elimination(symmetric=True)

    def cost(self, problem: Subproblem) -> float:
        terms = problem.entries**2 / max(problem.m, problem.n) / 2  # if all rows were as long
        return self._elimination.estimate(ANALYSIS_WORK * problem.entries + PRODUCT_WORK * terms)

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        T = transposed(nonzeros(problem.A, problem.n), problem.n)
        A = transposed(T, problem.m)
        self._wide = _filled_rows(A) < _filled_rows(T)
        A, T = (T, A) if self._wide else (A, T)
        lengths = np.diff(A.starts)
        border = lengths > max(_NEVER_LONG, math.sqrt(len(A.columns)))  # its square would outnumber A
        if not (K := gram(A, T, border, problem.room / 2, check_time)):
            return self._elimination.refuse(PRODUCT_WORK * problem.room)
        places = K.starts[: len(T.starts) - 1]
        squares = K.values[places]
        sizes = np.where(squares, np.minimum(_SHORT_COLUMN * squares, squares.max()), squares.max() or 1.0)
        self._shifts = np.maximum(problem.damping, self._least_shift * sizes)
        self._noise, K.values[places] = _CANCELLED * math.sqrt(squares.max()), squares + self._shifts
        work = 3 * COPY_WORK * problem.entries + PRODUCT_WORK * int(np.square(lengths[~border]).sum()) / 2
        return work + self._elimination.prepare(K, problem.room, check_time)

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        triangles = self._elimination.factor(check_time)
        A, n, damping = problem.A, problem.n, problem.damping  # the problem itself would make a circle
        if self._wide:
            return partial(_solve_wide, A, n, triangles, self._shifts, self._noise)
        return lambda r, u=0.0: _solve_leading(triangles, transposed_times(A, r, n) - damping * u)

    def forget(self) -> None:
        self._elimination.forget()


def _filled_rows(A: Compressed) -> int:
    return int(np.count_nonzero(np.diff(A.starts)))


def _solve_wide(
    A: Compressed, n: int, triangles: Triangles, shifts: Array, noise: float, r: Array, _: Array | None = None
) -> Array:
    """The part of r that no u can meet makes y huge, and so Aᵀy inexact. It is λ y, and is filtered out."""
    for _filter in range(_FILTERS):
        u = transposed_times(A, y := _solve_leading(triangles, r), n)
        if length_of(u) > noise * length_of(y):
            break
        r = r - shifts * y
    return u


def _solve_leading(triangles: Triangles, b: Array) -> Array:
    return triangles.solve(np.concatenate((b, np.zeros(len(triangles.inverses) - len(b)))))[: len(b)]
