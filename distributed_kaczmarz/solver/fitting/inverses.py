"""Compute (AᵀA)⁻¹ for a dense or a sparse A of any rank, for the covariance of a fit.

An unknown is *undetermined* if it takes part in a direction that A maps to 0. Its entry on the diagonal of
(AᵀA + δ I)⁻¹ then grows without end as δ falls. The entries of the other unknowns have limits, and those are
the variances. Columns are first scaled to unit length, so that the rank does not depend on the units.

Both classes take a `precision`, which is the relative error of A's columns.
"""

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ...errors import InputError
from ..linalg.compressed import Compressed
from ..linalg.interface import Subproblem, no_time_limit
from ..linalg.sparse.elimination import Elimination, SupernodalFactors
from ..linalg.sparse.selected_inverse import inverse_diagonal
from ..linalg.sparse.structure import bordered_gram_matrix, transpose
from ..linalg.vectors import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SHIFT = 2.0**-45  # δ for the normal equations: 128 times their rounding error
_MAX_GROWTH = 1.25  # an entry that grows by more, as the shift falls from 2δ to δ, shows no limit
_FILTER_STEPS = (
    10  # products with δ (AᵀA + δ I)⁻¹, after which only a vector's part in the null space is left
)
_NULL_SPACE_ERROR = 1e-9  # how far rounding in the normal equations turns the null space


class Inverse(Protocol):
    """(AᵀA)⁻¹, of which the diagonal is at hand, and the rest is computed on demand."""

    diagonal: Array  # infinite for an unknown that is undetermined
    rank: int

    def fill(self, matrix: Array, indices: Array) -> None:
        """Write the inverse into these rows and columns. Those of undetermined unknowns mean nothing."""


class DenseInverse:
    """The inverse V Σ⁻² Vᵀ from the singular value decomposition. Values up to `precision` count as 0."""

    def __init__(self, A: Array, precision: float) -> None:
        largest_entries = np.abs(A).max(axis=0, initial=1e-300)  # divided out, so that no square overflows
        column_norms = largest_entries * np.maximum(np.linalg.norm(A / largest_entries, axis=0), 1.0)
        triangle = np.linalg.qr(A / column_norms, mode="r")  # it has the same Σ and V, and at most n rows
        _, singular_values, Vt = np.linalg.svd(triangle)
        self.rank = int(np.count_nonzero(singular_values > precision))

        root = Vt[: self.rank] / singular_values[: self.rank, None]  # the inverse is rootᵀ root
        variances = np.square(root).sum(axis=0)
        # What the null space would add to each variance, even if its singular values were all `precision`.
        null_variances = np.square(Vt[self.rank :] / precision).sum(axis=0)
        undetermined = null_variances > variances
        self._root = np.where(undetermined, 0.0, root) / column_norms
        self.diagonal = np.where(undetermined, math.inf, np.square(self._root).sum(axis=0))

    def fill(self, matrix: Array, indices: Array) -> None:
        matrix[np.ix_(indices, indices)] = self._root.T @ self._root


class SparseInverse:
    """The inverse from Cholesky factors of AᵀA + δ I and AᵀA + 2δ I, extrapolated to a shift of 0.

    The diagonal is found without the rest of the inverse (Takahashi, Fagan and Chen, 1973), so it needs only
    the memory of the factors.
    """

    def __init__(self, A: "csr_array", precision: float) -> None:
        m, n = A.shape
        column_norms = np.sqrt(np.bincount(A.indices, np.square(A.data), n))
        self._scales = 1 / np.where(column_norms != 0.0, column_norms, 1.0)
        data = A.data * self._scales[A.indices]
        At = transpose(Compressed(A.indptr.astype(np.int64), A.indices.astype(np.uint32), data), n)
        with_sorted_indices = transpose(At, m)  # `gram` needs them so
        # The factors may be as large as those of a step.
        self._max_entries = Subproblem(At, np.ones(n), np.ones(m), 0.0).max_factor_entries
        no_long_rows = np.zeros(m, bool)
        self._gram = bordered_gram_matrix(
            with_sorted_indices, At, no_long_rows, self._max_entries, no_time_limit
        )
        self._elimination = Elimination(symmetric=True)

        at_shift = inverse_diagonal(self._factor(_SHIFT), no_time_limit)
        at_double_shift = inverse_diagonal(self._factor(2 * _SHIFT), no_time_limit)
        has_limit = (at_shift < _MAX_GROWTH * at_double_shift) & (at_double_shift > 0.0)
        undetermined = ~has_limit
        # Each null direction adds 1 / δ to the trace, and so 1 / 2δ to the difference of the two traces.
        trace_difference = float((at_shift - at_double_shift)[undetermined].sum())
        self.rank = n - round(2 * _SHIFT * trace_difference)
        if self.rank < n:
            # An unknown's part in a null direction may be too slight to have shown in its growth.
            threshold = max(precision, _NULL_SPACE_ERROR) * np.sqrt(np.abs(at_shift))
            undetermined |= np.abs(self._random_null_vector()) > threshold

        extrapolated = at_shift * at_double_shift / (2 * at_double_shift - at_shift)  # linearly in 1 / entry
        self.diagonal = np.where(undetermined, math.inf, extrapolated * np.square(self._scales))

    def fill(self, matrix: Array, indices: Array) -> None:
        matrix[np.ix_(indices, indices)] = 0.0
        # Extrapolate linearly: twice the inverse at δ, less the inverse at 2δ.
        for shift, coefficient in ((_SHIFT, 2.0), (2 * _SHIFT, -1.0)):
            factors = self._factor(shift)
            for j in np.flatnonzero(np.isfinite(self.diagonal)):
                right_side = np.zeros(len(indices))
                right_side[j] = coefficient * self._scales[j]
                matrix[indices[j], indices] += self._scales * factors.solve(right_side)
        for j in indices:  # rounding has left it not quite symmetric
            matrix[j, :j] = matrix[:j, j]

    def _random_null_vector(self) -> Array:
        """Return the part of a random vector that lies in the null space, by inverse iteration."""
        factors = self._factor(_SHIFT)
        vector = np.random.default_rng(0).standard_normal(len(self._scales))
        for _ in range(_FILTER_STEPS):
            vector = _SHIFT * factors.solve(vector)
        return vector

    def _factor(self, shift: float) -> SupernodalFactors:
        """Factor AᵀA + shift · I. Raise InputError if that matrix, or its factor, has too many entries."""
        if self._gram is not None:
            shifted = self._gram._replace(data=self._gram.data.copy())
            shifted.data[shifted.indptr[:-1]] += shift  # each row begins with its diagonal entry
            cost = self._elimination.prepare(shifted, self._max_entries, no_time_limit)
            if cost < math.inf:
                return self._elimination.factor(no_time_limit)
        raise InputError(
            "The errors of this fit would take too much memory, as the factors of JᵀJ fill in. "
            "Estimate them by fitting resampled data."
        )
