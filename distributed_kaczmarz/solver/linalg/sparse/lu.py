"""LU for a square matrix without damping, on pivots that are chosen before the elimination."""

import numpy as np

from ..compressed import Compressed
from ..interface import CheckTime, Factors, Subproblem, Unsuitable
from ..vectors import Array
from .elimination import ANALYSIS_WORK, Elimination
from .matching import matching
from .structure import COPY_WORK, diagonal, nonzeros

_NEGLIGIBLE_DAMPING = 1e-16  # beside rows or columns of unit length
_CANCELLED = 1e-11  # a pivot that falls to this share of its entry is rounding: the matrix is singular


class SparseLU:
    """The pivots are the diagonal, or with `matched` a matching, which is kept for as long as it works."""

    name = "sparse LU"

    def __init__(self, matched: bool) -> None:
        self._matched, self._elimination = matched, Elimination(symmetric=False)
        self._owners: Array | None = None  # the row whose pivot is in each column

    def cost(self, problem: Subproblem) -> float:
        square = problem.rows == problem.m == problem.free == problem.n
        if not square or problem.damping > _NEGLIGIBLE_DAMPING:
            return np.inf
        return self._elimination.estimate(ANALYSIS_WORK * problem.entries)

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        A = nonzeros(problem.A, problem.n)
        if self._matched and (self._owners is None or not self._arrange(A)):
            self._owners = matching(A, check_time)
        if not self._arrange(A):
            raise Unsuitable
        return COPY_WORK * problem.entries + self._elimination.prepare(self._K, problem.room, check_time)

    def _arrange(self, A: Compressed) -> bool:
        """Number the columns as their rows are. Says whether that leaves no zero on the diagonal."""
        self._K = A if self._owners is None else A._replace(columns=self._owners.view(np.uint32)[A.columns])
        self._diagonal = diagonal(self._K)
        return bool(self._diagonal.all())

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        triangles, owners = self._elimination.factor(check_time), self._owners
        if not (np.abs(triangles.inverses[triangles.pattern.ranks] * self._diagonal) < 1 / _CANCELLED).all():
            raise Unsuitable
        return lambda r, u=None: triangles.solve(r)[slice(None) if owners is None else owners]

    def forget(self) -> None:
        self._owners = None
        self._elimination.forget()
