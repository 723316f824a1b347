"""Check the `sigma` of a fit: a standard deviation for each equation, or their covariance matrix.

With a covariance C = L Lᵀ, a fit minimises fᵀ C⁻¹ f = ‖L⁻¹ f‖². The errors of L⁻¹ f are independent and have
deviation 1, so multiplying by L⁻¹ is called *whitening*. L is found by the package's own Cholesky
factorisation, which unlike LAPACK's gives the same bits on every machine.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..inputs import checks
from ..inputs.conversion import real_array
from ..linalg import dense_cholesky
from ..linalg.dense_cholesky import packed_row
from ..linalg.vectors import Array, dot
from ..native import borrowed, entry

_MAX_ASYMMETRY = 1e-6  # of a correlation. Rounding may cause this much, even in float32
_MIN_RELATIVE_PIVOT = 2.0**-52  # a smaller fraction of its diagonal entry is nothing but rounding


class Whitener:
    """Multiplies by L⁻¹, where L is the Cholesky factor of a symmetric m by m `covariance`."""

    def __init__(self, covariance: Array) -> None:
        m = len(covariance)
        self._factor = covariance[np.tri(m, dtype=bool)]  # the lower triangle, packed by rows
        failed_row = _factor_and_check(self._factor, covariance.diagonal().copy())
        if failed_row < m:
            raise InputError(
                f"A covariance matrix is positive definite, but sigma is not, from row {failed_row} on. "
                "Check its entries, or add a little to its diagonal."
            )

    def whiten(self, vectors: Array) -> None:
        """Overwrite each row v of `vectors` with L⁻¹ v."""
        _forward_substitute(self._factor, vectors)


def checked_sigma(sigma: ArrayLike | None, m: int) -> Array | Whitener | None:
    """Return the m standard deviations if the errors are independent, and a `Whitener` if they are not.

    Return None if `sigma` is None.
    """
    if sigma is None:
        return None
    given = real_array("sigma", sigma)
    if given.size == 1 or checks.flatten_vector(given).shape == (m,):
        deviations = checks.vector("sigma", given, m, spread=True)
        _require_positive(deviations, on_diagonal=False)
        return deviations

    if given.shape != (m, m):
        raise InputError(
            f"sigma must be one standard deviation, one for each of the {m} equations, or their {m} by {m} "
            f"covariance matrix, but has shape {given.shape}."
        )
    if not np.isfinite(given).all():
        raise InputError(f"Entry {_first_index(~np.isfinite(given))} of sigma is NaN or infinite.")
    _require_positive(given.diagonal(), on_diagonal=True)
    deviations = np.sqrt(given.diagonal())
    asymmetric = np.abs(given - given.T) > _MAX_ASYMMETRY * np.outer(deviations, deviations)
    if asymmetric.any():
        raise InputError(
            f"A covariance matrix is symmetric, but sigma is not, at entry {_first_index(asymmetric)}."
        )
    is_diagonal = np.count_nonzero(given) == m
    return deviations if is_diagonal else Whitener(given)


def _require_positive(values: Array, on_diagonal: bool) -> None:
    not_positive = values <= 0.0
    if not_positive.any():
        i = int(not_positive.argmax())
        index = (i, i) if on_diagonal else i
        raise InputError(
            f"Entry {index} of sigma is {values[i]:g}, but must be above 0. "
            "Give an exact equation a small one."
        )


def _first_index(mask: Array) -> tuple[int, ...]:
    return tuple(np.argwhere(mask)[0].tolist())


@entry
def _factor_and_check(triangle: Array, diagonal: Array) -> int:
    """Overwrite a packed triangle, which has this diagonal, with its Cholesky factor.

    Return the first row whose pivot is not clearly positive, or the number of rows if there is none.
    """
    m = len(diagonal)
    dense_cholesky.factor(triangle, m)
    for i in range(m):
        row = packed_row(triangle, i)
        pivot = diagonal[i] - dot(row[:i], row)
        if not pivot > _MIN_RELATIVE_PIVOT * diagonal[i]:
            return i
    return m


@entry
def _forward_substitute(factor: Array, vectors: Array) -> None:
    """Solve with the packed lower triangle, in place, for all the vectors in one pass over it."""
    factor, vectors = borrowed((factor, vectors))
    for i in range(vectors.shape[1]):
        row = packed_row(factor, i)
        for k in range(len(vectors)):
            vectors[k, i] = (vectors[k, i] - dot(row[:i], vectors[k, :i])) / row[i]
