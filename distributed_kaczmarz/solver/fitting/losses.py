"""Robust losses, which count a large residual for less than its square. Names and formulas are SciPy's."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...errors import InputError, suggestion
from ..elementary import atan, log
from ..inputs.conversion import real_array
from ..least_squares.loss import Loss
from ..linalg.compressed import inner
from ..linalg.vectors import Array
from ..native import entry

Rho = Callable[[Array], tuple[Array, Array, Array]]  # ρ, ρ′ and ρ″ at z, the squares of the residuals


def _huber(z: Array) -> tuple[Array, Array, Array]:
    outer = np.maximum(z, 1.0)
    root = np.sqrt(outer)
    return np.minimum(z, 1.0) + 2 * (root - 1), 1 / root, (z > 1) * -0.5 / (outer * root)


def _soft_l1(z: Array) -> tuple[Array, Array, Array]:
    root = np.sqrt(1 + z)
    return 2 * z / (root + 1), 1 / root, -0.5 / ((1 + z) * root)


def _cauchy(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z)
    return _log1p(z), slope, -slope * slope


def _arctan(z: Array) -> tuple[Array, Array, Array]:
    slope = 1 / (1 + z * z)
    return _atan(z), slope, -2 * z * slope * slope


_NAMED: dict[str, Rho] = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


def checked_loss(loss: Any) -> Rho | None:
    """None stands for plain squares."""
    if callable(loss):
        return lambda z: _three_rows(loss(z), len(z))
    names = ["linear", *_NAMED]
    if not isinstance(loss, str) or loss not in names:
        raise InputError(
            f"loss must be a name or a function, and cannot be {loss!r}. {suggestion(loss, names)}"
        )
    return _NAMED.get(loss)


def _three_rows(given: Any, m: int) -> tuple[Array, Array, Array]:
    rho = real_array("The result of loss", given)
    if rho.shape != (3, m):
        raise InputError(
            f"loss must return ρ, ρ′ and ρ″ as a 3 by {m} array, but returned shape {rho.shape}."
        )
    return rho[0], rho[1], rho[2]


class Robust(Loss):
    """scale² ρ(r² / scale²) for these rows, and plain squares for the others, which are the ridge's."""

    def __init__(self, rho: Rho, scale: float, rows: slice) -> None:
        self._rho, self._scale, self._rows = rho, scale, rows

    def norm(self, r: Array) -> float:
        if not np.isfinite(r).all():  # or a bounded loss would take such a point for a good one
            return math.inf
        squares = np.square(r / self._scale)
        squares[self._rows] = self._rho(squares[self._rows])[0]
        return self._scale * math.sqrt(max(inner(squares, np.ones(len(r))), 0.0))

    def weights(self, r: Array) -> Array:
        return self._roots(r, 0.0)

    def curvature_weights(self, r: Array) -> Array:
        """√(ρ′ + 2 z ρ″), with which the rows' squares have the curvature of the loss, where it has any."""
        return self._roots(r, 2.0)

    def _roots(self, r: Array, share: float) -> Array:
        z, weights = np.square(r[self._rows] / self._scale), np.ones(len(r))
        _, slope, bend = self._rho(z)
        weights[self._rows] = np.sqrt(np.fmax(slope + share * z * bend if share else slope, 0.0))
        return weights


@entry
def _log1p(z: Array) -> Array:
    values = np.empty(len(z))
    for i in range(len(z)):
        u = 1.0 + z[i]  # the quotient undoes its rounding
        values[i] = z[i] if u == 1.0 or u == math.inf else log(u) * (z[i] / (u - 1.0))
    return values


@entry
def _atan(z: Array) -> Array:
    values = np.empty(len(z))
    for i in range(len(z)):
        values[i] = atan(z[i])
    return values
