"""Compares a system's gradients with differences of its residuals."""

from typing import Any

import numpy as np

from ..errors import InputError
from .problem import Problem
from .system import System, gradient_of
from .vectors import Array


def check_gradient(system: System, x: Any) -> None:
    """Raise an `InputError` that names the first row whose gradient is wrong at x, and a wrong column.

    All rows are differenced along the same direction, so this costs about as much as four evaluations
    of f and one of its Jacobian. Choose an x with unequal entries, and away from roots.
    """
    x = Problem(system, x).x0
    draws = np.random.default_rng(0)
    step = (
        1e-6 * np.where(x == 0, 1, np.abs(x)) * draws.uniform(0.5, 1, len(x)) * draws.choice([-1, 1], len(x))
    )
    run, (change, doubt) = system._run_at(x), _differences(system, x, step)
    for i in range(system.m):
        if not np.isfinite(change[i] + doubt[i]):
            raise InputError(f"The residual of row {i} is not finite at or beside this x.")
        columns, values = gradient_of(run, i)
        predicted = values * step[columns]
        allowed = doubt[i] + 1e-6 * np.abs(predicted).sum()
        if not abs(predicted.sum() - change[i]) <= allowed:
            gradient = np.zeros(system.n)
            gradient[columns] = values
            column, slope = _worst_column(system, x, step, i, gradient)
            raise InputError(
                f"The gradient of row {i} is wrong: at column {column} it is {gradient[column]:.6g}, "
                f"but differences of the residual give {slope:.6g}."
            )


def _differences(system: System, x: Array, step: Array) -> tuple[Array, Array]:
    """The change of f over one step, and how far curvature, kinks and rounding may have bent it."""
    values = np.array([system.residuals(x + k * step) for k in (-1, 0, 1, 2)])
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=0)
        return changes[:2].mean(axis=0), 2 * np.ptp(changes, axis=0) + 1e-14 * np.abs(values).max(axis=0)


def _worst_column(system: System, x: Array, step: Array, i: int, gradient: Array) -> tuple[int, float]:
    """Halve the columns, keeping the half where row i disagrees more."""

    def change(columns: Array) -> float:
        part = np.zeros(len(x))
        part[columns] = step[columns]
        return float(system.residuals(x + part)[i] - system.residuals(x - part)[i]) / 2

    def disagreement(columns: Array) -> float:
        return float(np.nan_to_num(abs(change(columns) - gradient[columns] @ step[columns]), nan=np.inf))

    suspects = np.arange(len(x))
    while len(suspects) > 1:
        suspects = max(np.array_split(suspects, 2), key=disagreement)
    return int(suspects[0]), change(suspects) / step[suspects[0]]
