"""The errors of the data: a standard deviation for each equation, or their covariance matrix."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ..inputs import checks
from ..inputs.conversion import real_array
from ..linalg.vectors import Array, dot
from ..native import borrowed, entry

_ASYMMETRY = 1e-6  # of a correlation, which rounding may cause, even in float32


def checked_sigma(sigma: Any, m: int) -> Array | None:
    """The deviations, or the lower triangle L with L Lᵀ the covariance."""
    if sigma is None:
        return None
    given = real_array("sigma", sigma)
    if given.size == 1 or checks.flattened(given).shape == (m,):
        return _positive("Entry {0}", checks.vector("sigma", given, m, spread=True))
    if given.shape != (m, m):
        raise InputError(
            f"sigma must be one standard deviation, one for each of the {m} equations, or their {m} by {m} "
            f"covariance matrix, but has shape {given.shape}."
        )
    if not np.isfinite(given).all():
        raise InputError(f"Entry {_first(~np.isfinite(given))} of sigma is NaN or infinite.")
    deviations = np.sqrt(_positive("Entry ({0}, {0})", given.diagonal()))
    if (uneven := np.abs(given - given.T) > _ASYMMETRY * np.outer(deviations, deviations)).any():
        raise InputError(f"A covariance matrix is symmetric, but sigma is not, at entry {_first(uneven)}.")
    if np.count_nonzero(given) == m:
        return deviations
    if (row := _cholesky(lower := np.ascontiguousarray(np.tril(given)))) < m:
        raise InputError(
            f"A covariance matrix is positive definite, but sigma is not, from row {row} on. Check its "
            "entries, or add a little to its diagonal."
        )
    return lower


def _positive(place: str, values: Array) -> Array:
    if (bad := values <= 0.0).any():
        raise InputError(
            f"{place.format(bad.argmax())} of sigma is {values[bad.argmax()]:g}, but must be above 0. "
            "Give an exact equation a small one."
        )
    return values


def _first(marks: Array) -> tuple[int, ...]:
    return tuple(np.argwhere(marks)[0].tolist())


@entry
def _cholesky(L: Array) -> int:
    """In place, with the same bits everywhere, unlike LAPACK's. Gives the row where it failed, or m."""
    L = borrowed(L)
    for i in range(len(L)):
        for j in range(i):
            L[i, j] = (L[i, j] - dot(L[i, :j], L[j, :j])) / L[j, j]
        pivot = L[i, i] - dot(L[i, :i], L[i, :i])
        if not pivot > 2.0**-52 * L[i, i]:
            return i
        L[i, i] = math.sqrt(pivot)
    return len(L)


@entry
def whiten(L: Array, vectors: Array) -> None:
    """Replace each row v of `vectors` by L⁻¹ v, whose errors are independent, with deviation 1."""
    L, vectors = borrowed((L, vectors))
    for i in range(len(L)):
        for k in range(len(vectors)):
            vectors[k, i] = (vectors[k, i] - dot(L[i, :i], vectors[k, :i])) / L[i, i]
