"""Compares a system's gradients with differences of its residuals."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.faults import Halt, mistake
from ..engine.state import Run
from ..inputs import checks
from ..linalg.vectors import Array
from ..native import entry
from .evaluation import gradient_of
from .operators import is_operator
from .system import System

_SMALL = 1e-2  # the size of an unknown whose step may be lost in the rounding of f
_FACTORS = (1e4, 1e3, 1e2, 1, 1e-2, 1e-4, 1e-6, 1e-8)  # long steps for float32, short ones for narrow peaks
_PLACES = np.sin(np.arange(11))  # in steps from x. On any regular grid, rounded values may lie on a line
_SHARP = 0.1  # the largest relative doubt at which a difference still tells anything
_ADJOINT = 1e-4  # the relative difference between ⟨u, Jv⟩ and ⟨Jᵀu, v⟩ that single precision stays under


def check_gradient(system: System, x: Any) -> None:
    """Raise an `InputError` that names the first row whose gradient is wrong at x, and a wrong column.

    It compares the gradients with finite differences along one direction. That costs one Jacobian and a
    few evaluations of f, or about a hundred if a row looks wrong.
    Choose an x with unequal entries, and away from roots.

    system: the `System` to check.
    x: where to check it.

    >>> dk.check_gradient(dk.System(1, 1, lambda i, x: x[0] ** 2, lambda i, x: 2 * x), [3.0])
    """
    x = checks.vector("x", x, checks.instance("system", system, System).n)
    system = copy.copy(system)
    system._inequality = None  # its gradient is checked whether or not it holds
    draws = np.random.default_rng(0)
    shares, small = 1e-6 * draws.uniform(0.5, 1, len(x)), (x != 0) & (np.abs(x) < _SMALL)
    step = shares * np.where(x == 0, 1, x) * draws.choice([-1, 1], len(x))
    change, doubt = _differences(system, x, step, central=True)
    if (bad := ~np.isfinite(change + doubt)).any():
        raise InputError(f"The residual of row {bad.argmax()} is not finite at or beside this x.")
    _compare(system, x, step, change, doubt, small)
    if small.any():  # their steps may have been lost in rounding, so they get longer ones, away from 0
        step = shares * np.sign(x) * small
        _compare(system, x, step, *_differences(system, x, step, central=False), np.zeros_like(small))


def _compare(system: System, x: Array, step: Array, change: Array, doubt: Array, small: Array) -> None:
    run = system._run_at(x)
    operator = run.whole_jacobian() if run.whole_jacobian else None
    if is_operator(operator):
        predicted = operator.matvec(step)  # type: ignore[union-attr]
        allowed = 1e-6 * (np.abs(predicted) + np.abs(predicted).mean()) + 1e-15 * small.any()
    else:
        run.allows_nan, operator = 1, None
        try:
            predicted, allowed = _along(run, step, small)
        except Halt:
            raise mistake(run) from None
    wrong = np.isfinite(change + doubt) & ~(np.abs(predicted - change) <= doubt + allowed)
    if wrong.any():  # the fault may be the step's, so each row is judged at the length that suits it
        factors, change, doubt = _sharpest_differences(system, x, step)
        wrong = np.where(factors > 0, ~(np.abs(predicted - change) <= doubt + allowed), wrong)
        if wrong.any():
            i = int(wrong.argmax())
            _accuse(system, run, operator, step * (factors[i] or 1.0), i)
    if operator is not None:
        _check_adjoint(operator)


@entry
def _along(run: Run, step: Array, small: Array) -> tuple[Array, Array]:
    """The change of each row that its gradient predicts, and by how much that may be off."""
    predicted, allowed = np.zeros(run.m), np.zeros(run.m)
    for i in range(run.m):
        (columns, values), rounding = run.gradient(i), 0.0
        for k in range(len(columns)):
            predicted[i] += values[k] * step[columns[k]]
            allowed[i] += 1e-6 * abs(values[k] * step[columns[k]])
            rounding = 1e-15 if small[columns[k]] else rounding
        allowed[i] += rounding
    return predicted, allowed


def _accuse(system: System, run: Run, operator: Any, step: Array, i: int) -> None:
    gradient = np.zeros(system.n)
    if operator is None:
        columns, values = gradient_of(run, i)
        gradient[columns] = values

    def predict(columns: Array, part: Array) -> float:
        return float(gradient[columns] @ part[columns] if operator is None else operator.matvec(part)[i])

    def along(columns: Array) -> tuple[float, float]:
        """Row i's change over the step in these columns alone, as predicted and as found."""
        part = np.zeros(system.n)
        part[columns] = step[columns]
        here, one, two = (system.residuals(run.x + k * part)[i] for k in range(3))
        return predict(columns, part), float(4 * (one - here) - (two - here)) / 2

    suspects = np.flatnonzero(step)
    while len(suspects) > 1:  # keep the half where the two disagree more
        suspects = max(
            np.array_split(suspects, 2),
            key=lambda half: np.nan_to_num(abs(np.diff(along(half))[0]), nan=np.inf),
        )
    given, found = np.divide(along(suspects), step[suspects[0]])
    raise InputError(
        f"The gradient of row {i} is wrong: at column {suspects[0]} it is {given + 0.0:.6g}, "
        f"but differences of the residual give {found:.6g}."
    )


def _check_adjoint(operator: Any) -> None:
    u, v = (np.random.default_rng(seed).standard_normal(size) for seed, size in enumerate(operator.shape))
    with suppress(NotImplementedError):  # it has no rmatvec
        forward, backward = u * operator.matvec(v), operator.rmatvec(u) * v
        if not abs(forward.sum() - backward.sum()) <= _ADJOINT * np.linalg.norm(forward):
            raise InputError("The Jacobian's matvec is right, but its rmatvec is not the transpose of that.")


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


def _sharpest_differences(system: System, x: Array, step: Array) -> tuple[Array, Array, Array]:
    """For each row: the factor on the step that measures it best, or 0; and its change and doubt per step.

    A parabola is fitted to f along the step, and the doubt comes from how far f strays from it.
    """
    powers = np.vander(_PLACES, 3, increasing=True)
    (factors, change, doubt), least = np.zeros((3, system.m)), np.full(system.m, _SHARP)
    for factor in _FACTORS:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # f may leave its domain
            values = np.array([system.residuals(x + place * factor * step) for place in _PLACES])
            rounding, values = 1e-14 * np.abs(values).max(axis=0), values - values[0]
            parabola = np.linalg.pinv(powers) @ values
            stray = 10 * np.abs(values - powers @ parabola).max(axis=0) + rounding
            better = stray / np.abs(parabola[1]) < least
            least[better], factors[better] = (stray / np.abs(parabola[1]))[better], factor
            change[better], doubt[better] = parabola[1, better] / factor, stray[better] / factor
    return factors, change, doubt
