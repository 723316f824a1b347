"""Sparse LU for a square, undamped subproblem, with static pivoting.

The pivots are chosen before the elimination, and are never exchanged during it. They are either the diagonal
of A, or the entries of a matching (`matching.py`), which puts large entries on the diagonal by permuting the
columns. `elimination.py` then factors that matrix, K.

Static pivots may turn out to be zero or tiny. Then the solver raises `Unsuitable`, and `choice.py` goes on to
another. A milder loss of accuracy is repaired by iterative refinement.
"""

import math

import numpy as np

from ..compressed import Compressed
from ..interface import CheckTime, Factors, Subproblem, Unsuitable
from ..vectors import Array
from .elimination import NS_PER_ANALYSED_ENTRY, Elimination
from .matching import match_rows_to_columns
from .structure import NS_PER_COPIED_ENTRY, drop_zeros, extract_diagonal

_NEGLIGIBLE_DAMPING = 1e-16  # beside rows or columns of unit length
# A pivot that cancels to this fraction of its original entry is rounding error: the matrix is singular.
_MIN_PIVOT_FRACTION = 1e-11


class SparseLU:
    """The `SparseSolver` for square matrices.

    With `matched`, the pivots come from a matching, which is kept from one subproblem to the next for as long
    as it works. Otherwise they are the diagonal.
    """

    name = "sparse LU"

    def __init__(self, matched: bool) -> None:
        self._uses_matching = matched
        self._elimination = Elimination(symmetric=False)
        self._pivot_rows: Array | None = None  # for each column, the row of its pivot. None for the diagonal
        self._diagonal = np.empty(0)  # of the latest K

    def cost(self, problem: Subproblem) -> float:
        """Return a guess at the cost, or infinity unless the subproblem is square, whole and undamped."""
        is_square_and_whole = problem.used_rows == problem.m == problem.used_columns == problem.n
        if not is_square_and_whole or problem.damping > _NEGLIGIBLE_DAMPING:
            return math.inf
        return self._elimination.estimate_cost(NS_PER_ANALYSED_ENTRY * problem.entries)

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        """Choose the pivots, analyse the pattern, and return the cost. Raise Unsuitable if a pivot is 0."""
        A = drop_zeros(problem.A, problem.n)
        if self._uses_matching and not self._has_usable_matching(A):
            self._pivot_rows = match_rows_to_columns(A, check_time)

        K = self._move_pivots_to_diagonal(A)
        self._diagonal = extract_diagonal(K)
        if not self._diagonal.all():
            raise Unsuitable
        return NS_PER_COPIED_ENTRY * problem.entries + self._elimination.prepare(
            K, problem.max_factor_entries, check_time
        )

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor the matrix that was analysed last. Raise Unsuitable if a pivot has cancelled."""
        factors = self._elimination.factor(check_time)
        inverse_pivots = factors.inverse_pivots[factors.pattern.new_index]  # in the order of K
        shrinkage = np.abs(inverse_pivots * self._diagonal)
        if not (shrinkage < 1 / _MIN_PIVOT_FRACTION).all():
            raise Unsuitable

        pivot_rows = self._pivot_rows

        def solve(r: Array, u: Array | None = None) -> Array:
            """Return A⁻¹ r. Without damping, a correction does not depend on the u that it corrects."""
            solution = factors.solve(r)
            return solution if pivot_rows is None else solution[pivot_rows]

        return solve

    def discard_numerical_choices(self) -> None:
        """Forget the matching, and any analysis that relied on the values of a matrix."""
        self._pivot_rows = None
        self._elimination.discard_inexact_pattern()

    def _has_usable_matching(self, A: Compressed) -> bool:
        """Return whether there is a matching from an earlier matrix, and its pivots are nonzero in A."""
        if self._pivot_rows is None:
            return False
        pivots = extract_diagonal(self._move_pivots_to_diagonal(A))
        return bool(pivots.all())

    def _move_pivots_to_diagonal(self, A: Compressed) -> Compressed:
        """Return K, in which each column of A is renumbered as the row of its pivot."""
        if self._pivot_rows is None:
            return A
        indices = self._pivot_rows.view(np.uint32)[A.indices]
        return Compressed(A.indptr, indices, A.data)
