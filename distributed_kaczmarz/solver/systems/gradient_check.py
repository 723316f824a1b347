"""Compares a system's gradients with differences of its residuals."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..inputs import checks
from ..linalg.vectors import Array
from .evaluation import gradient_of
from .system import System

_SMALL = 1e-2


def check_gradient(system: System, x: Any) -> None:
    """Raise an `InputError` that names the first row whose gradient is wrong at x, and a wrong column.

    All rows are differenced along the same direction, so this costs a few evaluations of f and of
    its Jacobian. Choose an x with unequal entries, and away from roots.

    system: the `System` to check.
    x: where to check it.

    >>> dk.check_gradient(dk.System(1, 1, lambda i, x: x[0] ** 2, lambda i, x: 2 * x), [3.0])
    """
    x = checks.vector("x", x, checks.instance("system", system, System).n)
    draws = np.random.default_rng(0)
    shares, small = 1e-6 * draws.uniform(0.5, 1, len(x)), (x != 0) & (np.abs(x) < _SMALL)
    step = shares * np.where(x == 0, 1, x) * draws.choice([-1, 1], len(x))
    change, doubt = _differences(system, x, step, central=True)
    if (bad := ~np.isfinite(change + doubt)).any():
        raise InputError(f"The residual of row {bad.argmax()} is not finite at or beside this x.")
    _compare(system, x, step, change, doubt, rounding=1e-15 * small)
    if small.any():  # their steps may have been lost in rounding, so they get longer ones, away from 0
        step = shares * np.sign(x) * small
        _compare(system, x, step, *_differences(system, x, step, central=False), rounding=np.zeros(len(x)))


def _compare(system: System, x: Array, step: Array, change: Array, doubt: Array, rounding: Array) -> None:
    run = system._run_at(x)
    for i in np.flatnonzero(np.isfinite(change + doubt)):
        columns, values = gradient_of(run, int(i))
        predicted = values * step[columns]
        allowed = doubt[i] + 1e-6 * np.abs(predicted).sum() + rounding[columns].max(initial=0.0)
        if not abs(predicted.sum() - change[i]) <= allowed:
            gradient = np.zeros(system.n)
            gradient[columns] = values
            column, slope = _worst_column(system, x, step, int(i), gradient)
            raise InputError(
                f"The gradient of row {i} is wrong: at column {column} it is {gradient[column]:.6g}, "
                f"but differences of the residual give {slope:.6g}."
            )


def _differences(system: System, x: Array, step: Array, central: bool) -> tuple[Array, Array]:
    """The change of f over one step, and how far curvature, kinks and rounding may have bent it."""
    values = np.array([system.residuals(x + (k - central) * step) for k in range(4)])
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=0)
        doubt = 2 * np.ptp(changes, axis=0) + 1e-14 * np.abs(values).max(axis=0)
        if central:
            return changes[:2].mean(axis=0), doubt
        # From one side, only a row that is nearly straight tells anything.
        straight = np.ptp(changes, axis=0) <= 0.1 * np.abs(changes[0])
        return (3 * changes[0] - changes[1]) / 2, np.where(straight, doubt + 1e-15, np.inf)


def _worst_column(system: System, x: Array, step: Array, i: int, gradient: Array) -> tuple[int, float]:
    """Halve the columns, keeping the half where row i disagrees more."""

    def change(columns: Array) -> float:
        part = np.zeros(len(x))
        part[columns] = step[columns]
        here, one, two = (system.residuals(x + k * part)[i] for k in range(3))
        return float(4 * (one - here) - (two - here)) / 2

    def disagreement(columns: Array) -> float:
        return float(np.nan_to_num(abs(change(columns) - gradient[columns] @ step[columns]), nan=np.inf))

    suspects = np.flatnonzero(step)
    while len(suspects) > 1:
        suspects = max(np.array_split(suspects, 2), key=disagreement)
    return int(suspects[0]), change(suspects) / step[suspects[0]]
