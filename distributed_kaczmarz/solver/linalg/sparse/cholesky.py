"""Sparse Cholesky on the normal equations, for a subproblem of any shape and rank.

With a diagonal shift λ, which is at least the damping, the solution comes from the smaller of two systems:

    tall A:    (AᵀA + λ) u = Aᵀ r
    wide A:    (A Aᵀ + λ) y = r,    u = Aᵀ y.

The second is the first with A transposed, so the rest is described for a tall A.

Dense rows. A single long row would make AᵀA dense. So the long rows B are kept out of the product, as a
border around that of the short rows S:

    K = [SᵀS + λ   Bᵀ]        K [u] = [Aᵀ r]
        [B         −I]          [v]   [0   ]

Eliminating v = B u gives back the normal equations. K is quasi-definite, so it has an L D Lᵀ factorisation in
any order of the unknowns, without pivoting (Vanderbei, 1995). `elimination.py` computes that.

The shift. Even without damping, λ is never so small that rounding error outweighs it. That keeps u short
where A is rank deficient. Iterative refinement then removes the error that the shift causes elsewhere.
"""

import math
from functools import partial

import numpy as np

from ..compressed import Compressed, csr_rmatvec, euclidean_norm
from ..interface import CheckTime, Factors, Subproblem
from ..vectors import Array
from .elimination import NS_PER_ANALYSED_ENTRY, Elimination, SupernodalFactors
from .structure import NS_PER_COPIED_ENTRY, NS_PER_PRODUCT_TERM, bordered_gram_matrix, drop_zeros, transpose

_MAX_ALWAYS_SHORT_ROW = 32  # a row of up to so many entries never goes to the border
# A diagonal entry's shift is relative to the largest one, but to no more than this many times itself.
_MAX_DIAGONAL_RATIO = 100

# For a wide A: the fraction of its terms at which Aᵀ y is mere rounding error, and how often to try again.
_CANCELLATION_TOLERANCE = 1e-13
_MAX_WIDE_SOLVES = 3  # each gains about 4 digits


class SparseCholesky:
    """The `SparseSolver` for any matrix. λ is at least `relative_shift` times the size of the diagonal."""

    name = "sparse Cholesky"

    # These describe the matrix that was analysed last.
    _is_wide: bool
    _shifts: Array  # the diagonal of λ
    _noise_level: float  # the rounding error of Aᵀ y, for ‖y‖ = 1

    def __init__(self, relative_shift: float) -> None:
        self._relative_shift = relative_shift
        self._elimination = Elimination(symmetric=True)

    def cost(self, problem: Subproblem) -> float:
        """Return a guess at the cost, for which all rows are taken to be equally long."""
        product_terms = problem.entries**2 / max(problem.m, problem.n) / 2
        analysis_cost = NS_PER_ANALYSED_ENTRY * problem.entries + NS_PER_PRODUCT_TERM * product_terms
        return self._elimination.estimate_cost(analysis_cost)

    def analyse(self, problem: Subproblem, check_time: CheckTime) -> float:
        """Form K, analyse its pattern, and return the cost, which is infinite if memory would not suffice."""
        # Transposing twice sorts the indices of each row, as the product needs.
        A_transposed = transpose(drop_zeros(problem.A, problem.n), problem.n)
        A = transpose(A_transposed, problem.m)
        self._is_wide = _count_nonempty_rows(A) < _count_nonempty_rows(A_transposed)
        if self._is_wide:
            A, A_transposed = A_transposed, A

        # A row is long if it alone would add more entries to the product than A has.
        row_lengths = np.diff(A.indptr)
        is_long = row_lengths > max(_MAX_ALWAYS_SHORT_ROW, math.sqrt(len(A.indices)))
        K = bordered_gram_matrix(A, A_transposed, is_long, problem.max_factor_entries / 2, check_time)
        if K is None:
            return self._elimination.record_refusal(NS_PER_PRODUCT_TERM * problem.max_factor_entries)

        unknowns = len(A_transposed.indptr) - 1
        diagonal_offsets = K.indptr[:unknowns]  # each row of K begins with its diagonal entry
        diagonal = K.data[diagonal_offsets]
        self._shifts = self._choose_shifts(diagonal, problem.damping)
        self._noise_level = _CANCELLATION_TOLERANCE * math.sqrt(diagonal.max())
        K.data[diagonal_offsets] = diagonal + self._shifts

        copying_cost = 3 * NS_PER_COPIED_ENTRY * problem.entries
        product_cost = NS_PER_PRODUCT_TERM * int(np.square(row_lengths[~is_long]).sum()) / 2
        return (
            copying_cost + product_cost + self._elimination.prepare(K, problem.max_factor_entries, check_time)
        )

    def factor(self, problem: Subproblem, check_time: CheckTime) -> Factors:
        """Factor the matrix that was analysed last."""
        factors = self._elimination.factor(check_time)
        # `problem` will hold the result, which must not refer back to it, or their memory would linger.
        if self._is_wide:
            return partial(_solve_wide, problem.A, problem.n, factors, self._shifts, self._noise_level)
        return partial(_solve_tall, problem.A, problem.n, factors, problem.damping)

    def discard_numerical_choices(self) -> None:
        """Forget any analysis that relied on the values of a matrix."""
        self._elimination.discard_inexact_pattern()

    def _choose_shifts(self, diagonal: Array, damping: float) -> Array:
        """Return the shift for each entry of the diagonal of SᵀS."""
        max_entry = diagonal.max()
        scales = np.minimum(_MAX_DIAGONAL_RATIO * diagonal, max_entry)
        scales[diagonal == 0] = max_entry if max_entry != 0 else 1.0  # an empty column needs a pivot too
        return np.maximum(damping, self._relative_shift * scales)


def _count_nonempty_rows(A: Compressed) -> int:
    return int(np.count_nonzero(np.diff(A.indptr)))


def _solve_tall(
    A: Compressed, n: int, factors: SupernodalFactors, damping: float, r: Array, u: Array | float = 0.0
) -> Array:
    """Return the solution for the right side r, or the correction to u if r is the residual of that."""
    negative_gradient = csr_rmatvec(A, r, n) - damping * u
    return _solve_normal_equations(factors, negative_gradient)


def _solve_wide(
    A: Compressed,
    n: int,
    factors: SupernodalFactors,
    shifts: Array,
    noise_level: float,
    r: Array,
    u: Array | None = None,
) -> Array:
    """Return Aᵀ (A Aᵀ + λ)⁻¹ r. The u that refinement passes is not used.

    Any part of r outside the range of A is divided by the tiny λ. That makes y huge, and Aᵀ y may then be
    nothing but rounding error. In that case λ y is that part of r, so it is removed, and the solve repeated.
    """
    for _ in range(_MAX_WIDE_SOLVES):
        y = _solve_normal_equations(factors, r)
        solution = csr_rmatvec(A, y, n)
        if euclidean_norm(solution) > noise_level * euclidean_norm(y):
            break
        r = r - shifts * y
    return solution


def _solve_normal_equations(factors: SupernodalFactors, b: Array) -> Array:
    """Solve with K for the right side [b; 0], and return the solution without the border's unknowns."""
    border_size = len(factors.inverse_pivots) - len(b)
    padded = np.concatenate((b, np.zeros(border_size)))
    return factors.solve(padded)[: len(b)]
