"""(AᵀA)⁻¹ for a dense or a sparse A of any rank. Columns are first scaled to unit length.

An unknown is undetermined if it takes part in a direction that A maps to 0. Then its entry on the diagonal of
(AᵀA + δ)⁻¹ grows without end as δ falls. The other entries have limits, and those are the variances.
"""

import math
from typing import Any, Protocol

import numpy as np

from ...errors import InputError
from ..linalg.compressed import Compressed
from ..linalg.interface import Subproblem, no_time_limit
from ..linalg.sparse.elimination import Elimination, Triangles
from ..linalg.sparse.selected_inverse import inverse_diagonal
from ..linalg.sparse.structure import gram, transposed
from ..linalg.vectors import Array

_SHIFT = 2.0**-45  # δ for the normal equations: 128 times their rounding
_GROWTH = 1.25  # of an entry, as δ falls from twice that, beyond which it has no limit that can be told
_FILTERS = 10  # products with δ (AᵀA + δ)⁻¹, after which only a vector's free directions are left
_BLUR = 1e-9  # how far rounding in the normal equations turns those


class Inverse(Protocol):
    diagonal: Array  # infinite for an unknown that is undetermined
    rank: int

    def fill(self, into: Array, places: Array) -> None:
        """Write all of it into these rows and columns."""


class DenseInverse:
    """By the singular values, of which those below `precision` count as 0."""

    def __init__(self, A: Array, precision: float) -> None:
        peaks = np.abs(A).max(axis=0, initial=1e-300)  # so that no square overflows
        sizes = peaks * np.maximum(np.linalg.norm(A / peaks, axis=0), 1.0)
        _, values, directions = np.linalg.svd(np.linalg.qr(A / sizes, mode="r"))
        self.rank = int(np.count_nonzero(values > precision))
        root = directions[: self.rank] / values[: self.rank, None]
        loose = np.square(directions[self.rank :] / precision).sum(axis=0) > np.square(root).sum(axis=0)
        self._root = np.where(loose, 0.0, root) / sizes
        self.diagonal = np.where(loose, math.inf, np.square(self._root).sum(axis=0))

    def fill(self, into: Array, places: Array) -> None:
        into[np.ix_(places, places)] = self._root.T @ self._root


class SparseInverse:
    """By Cholesky's factors for two values of δ, extrapolated to 0. Memory is that of the factors."""

    def __init__(self, A: Any, precision: float) -> None:
        (m, n), self._elimination = A.shape, Elimination(symmetric=True)
        sizes = np.sqrt(np.bincount(A.indices, np.square(A.data), n))
        self._scales = 1 / np.where(sizes, sizes, 1.0)
        values = A.data * self._scales[A.indices]
        T = transposed(Compressed(A.indptr.astype(np.int64), A.indices.astype(np.uint32), values), n)
        self._room = Subproblem(T, np.ones(n), np.ones(m), 0.0).room
        self._gram = gram(transposed(T, m), T, np.zeros(m, bool), self._room, no_time_limit)
        near, far = (inverse_diagonal(self._factors(k * _SHIFT), no_time_limit) for k in (1, 2))
        loose = ~((near < _GROWTH * far) & (far > 0.0))
        self.rank = n - round(2 * _SHIFT * float((near - far)[loose].sum()))  # a free direction adds 1 / δ
        if self.rank < n:  # an unknown's part in a free direction may be too slight to show so far
            factors, free = self._factors(_SHIFT), np.random.default_rng(0).standard_normal(n)
            for _ in range(_FILTERS):
                free = _SHIFT * factors.solve(free)
            loose |= np.abs(free) > max(precision, _BLUR) * np.sqrt(np.abs(near))
        self.diagonal = np.where(loose, math.inf, near * far / (2 * far - near) * np.square(self._scales))

    def fill(self, into: Array, places: Array) -> None:
        into[np.ix_(places, places)] = 0.0
        for k, share in (1, 2.0), (2, -1.0):
            factors = self._factors(k * _SHIFT)
            for j in np.flatnonzero(np.isfinite(self.diagonal)):
                unit = np.zeros(len(places))
                unit[j] = share * self._scales[j]
                into[places[j], places] += self._scales * factors.solve(unit)
        for j in places:  # rounding has left it not quite symmetric
            into[j, :j] = into[:j, j]

    def _factors(self, shift: float) -> Triangles:
        if K := self._gram:
            K = K._replace(values=K.values.copy())
            K.values[K.starts[:-1]] += shift
        if not K or self._elimination.prepare(K, self._room, no_time_limit) == math.inf:
            raise InputError(
                "The errors of this fit would take too much memory, as the factors of JᵀJ fill in. "
                "Estimate them by fitting resampled data."
            )
        return self._elimination.factor(no_time_limit)
