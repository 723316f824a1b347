"""Robust losses, which count a large residual for less than its square. Names and formulas are SciPy's.

A fit minimises Σ scale² ρ(zᵢ), where zᵢ = (rᵢ / scale)². Each ρ is about z for small z:

    huber    z if z ≤ 1, and otherwise 2 √z − 1
    soft_l1  2 (√(1 + z) − 1)
    cauchy   ln(1 + z)
    arctan   arctan z

The logarithm and the arctangent are the package's own, which give the same bits on every machine.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import InputError, suggestion
from ..elementary import atan, log
from ..inputs.conversion import real_array
from ..least_squares.model import Loss
from ..linalg.compressed import inner
from ..linalg.vectors import Array
from ..native import entry


class LossValues(NamedTuple):
    """ρ(z), ρ′(z) and ρ″(z), for each z."""

    value: Array
    derivative: Array
    second_derivative: Array


LossFunction = Callable[[Array], LossValues]


def _huber(z: Array) -> LossValues:
    beyond_one = np.maximum(z, 1.0)
    root = np.sqrt(beyond_one)
    value = np.minimum(z, 1.0) + 2 * (root - 1)
    return LossValues(value, 1 / root, np.where(z > 1, -0.5 / (beyond_one * root), 0.0))


def _soft_l1(z: Array) -> LossValues:
    root = np.sqrt(1 + z)
    value = 2 * z / (root + 1)  # 2 (root − 1), without the cancellation
    return LossValues(value, 1 / root, -0.5 / ((1 + z) * root))


def _cauchy(z: Array) -> LossValues:
    derivative = 1 / (1 + z)
    return LossValues(_log1p(z), derivative, -derivative * derivative)


def _arctan(z: Array) -> LossValues:
    derivative = 1 / (1 + z * z)
    return LossValues(_atan(z), derivative, -2 * z * derivative * derivative)


_NAMED: dict[str, LossFunction] = {"soft_l1": _soft_l1, "huber": _huber, "cauchy": _cauchy, "arctan": _arctan}


def checked_loss(loss: object) -> LossFunction | None:
    """Return the function for the `loss` argument of a fit, or None for plain squares."""
    if callable(loss):
        return lambda z: _checked_loss_values(loss(z), len(z))
    names = ["linear", *_NAMED]
    if not isinstance(loss, str) or loss not in names:
        raise InputError(
            f"loss must be a name or a function, and cannot be {loss!r}. {suggestion(loss, names)}"
        )
    return _NAMED.get(loss)


def _checked_loss_values(returned: object, m: int) -> LossValues:
    rho = real_array("The result of loss", returned)
    if rho.shape != (3, m):
        raise InputError(
            f"loss must return ρ, ρ′ and ρ″ as a 3 by {m} array, but returned shape {rho.shape}."
        )
    return LossValues(rho[0], rho[1], rho[2])


class RobustLoss(Loss):
    """The loss scale² ρ(r² / scale²) for these `rows`. The others are the ridge, and keep their squares."""

    def __init__(self, rho: LossFunction, scale: float, rows: slice) -> None:
        self._rho = rho
        self._scale = scale
        self._rows = rows

    def norm(self, r: Array) -> float:
        """Return the square root of the sum of the rows' losses."""
        if not np.isfinite(r).all():  # or a bounded loss would take such a point for a good one
            return math.inf
        terms = np.square(r / self._scale)
        terms[self._rows] = self._rho(terms[self._rows]).value
        total = inner(terms, np.ones(len(r)))  # unlike NumPy's sum, this adds in one fixed order
        return self._scale * math.sqrt(max(total, 0.0))

    def weights(self, r: Array) -> Array:
        """Return √ρ′, with which the rows' squares have the gradient of the loss."""
        z = np.square(r[self._rows] / self._scale)
        return self._weights_from_squares(self._rho(z).derivative, len(r))

    def curvature_weights(self, r: Array) -> Array:
        """Return √(ρ′ + 2 z ρ″), with which they have its curvature. It is 0 where that is negative."""
        z = np.square(r[self._rows] / self._scale)
        rho = self._rho(z)
        return self._weights_from_squares(rho.derivative + 2.0 * z * rho.second_derivative, len(r))

    def _weights_from_squares(self, squares: Array, row_count: int) -> Array:
        weights = np.ones(row_count)
        weights[self._rows] = np.sqrt(np.fmax(squares, 0.0))
        return weights


@entry
def _log1p(z: Array) -> Array:
    """Return ln(1 + z), accurately even for tiny z."""
    values = np.empty(len(z))
    for i in range(len(z)):
        u = 1.0 + z[i]
        if u == 1.0 or u == math.inf:
            values[i] = z[i]
        else:
            values[i] = log(u) * (z[i] / (u - 1.0))  # the quotient undoes the rounding of u
    return values


@entry
def _atan(z: Array) -> Array:
    values = np.empty(len(z))
    for i in range(len(z)):
        values[i] = atan(z[i])
    return values
