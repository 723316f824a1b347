"""`check_gradient`, which compares a system's gradients with finite differences of its residuals.

One random step s tests every entry of the Jacobian at once: the gradients predict that f changes by J s, and
differences measure that change, with an error bound for each row. Then:

1. If a row disagrees, the length of the step may be to blame. So every row is measured again over a range of
   lengths, and judged at the one that measures it best.
2. If a row still disagrees, bisection over the entries of s finds a column to name in the message.

The step of an unknown is proportional to its size, so that of a tiny one may be lost in the rounding of f.
Those unknowns get a second test, with longer steps.
"""

import copy
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ..engine.faults import Halt, fault_as_input_error
from ..engine.run import Run
from ..inputs import checks
from ..linalg.vectors import ROUND_OFF, Array
from ..native import entry
from .evaluation import gradient_of
from .operators import is_operator
from .system import System

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_RELATIVE_STEP = 1e-6
_TINY = 1e-2  # an unknown below this size gets the second test
_GRADIENT_TOLERANCE = 1e-6  # the relative error that is allowed in each term of J s
_RESIDUAL_ROUNDING = 1e-14  # the relative error that is assumed in a value of f
_MAX_RELATIVE_ERROR = 0.1  # a difference that is less certain than this tells nothing
_ADJOINT_TOLERANCE = 1e-4  # for ⟨u, J v⟩ against ⟨Jᵀ u, v⟩, relative. Single precision stays under it

# Measuring again: long steps suit single precision, and short ones narrow peaks.
_STEP_FACTORS = (1e4, 1e3, 1e2, 1, 1e-2, 1e-4, 1e-6, 1e-8)
# Where f is then sampled, in steps from x. On any regular grid, rounded values may happen to lie on a line.
_SAMPLE_OFFSETS = np.sin(np.arange(11))


class _Change(NamedTuple):
    """The change of each row of f over one step, as predicted or as measured."""

    value: Array
    error: Array  # a bound on the error of that value


def check_gradient(system: System, x: "ArrayLike") -> None:
    """Check a system's gradients at a point, and name the first row that is wrong, with a wrong column.

    It compares the gradients with finite differences along one direction. That costs one Jacobian and a
    few evaluations of f, or about a hundred if a row looks wrong.

    Parameters
    ----------
    system : System
        The system to check.
    x : array_like
        Where to check it. Choose a point with unequal entries, and away from roots.

    Raises
    ------
    InputError
        If a gradient is wrong, if f is not finite at or beside x, or if `jac` returns an operator whose
        `rmatvec` is not the transpose of its `matvec`.

    Examples
    --------
    >>> dk.check_gradient(dk.System(1, 1, lambda i, x: x[0] ** 2, lambda i, x: 2 * x), [3.0])
    """
    checks.instance("system", system, System)
    point = checks.vector("x", x, system.n)
    system = copy.copy(system)
    system._inequalities = None  # so that an inequality's gradient is checked even where it holds

    rng = np.random.default_rng(0)
    relative_steps = _RELATIVE_STEP * rng.uniform(0.5, 1, system.n)
    signs = rng.choice([-1, 1], system.n)
    step = relative_steps * np.where(point == 0, 1, point) * signs
    is_tiny = (point != 0) & (np.abs(point) < _TINY)

    measured = _central_difference(system, point, step)
    is_finite = np.isfinite(measured.value + measured.error)
    if not is_finite.all():
        raise InputError(f"The residual of row {is_finite.argmin()} is not finite at or beside this x.")
    _check_step(system, point, step, measured, may_be_lost=is_tiny)

    if is_tiny.any():
        # These steps may be longer than their unknowns, so they lead away from 0, where a domain may end.
        step = relative_steps * np.sign(point) * is_tiny
        measured = _forward_difference(system, point, step)
        _check_step(system, point, step, measured, may_be_lost=np.zeros_like(is_tiny))


def _check_step(system: System, x: Array, step: Array, measured: _Change, may_be_lost: Array) -> None:
    """Raise an `InputError` unless the gradients predict the measured change of f over a step.

    `may_be_lost` marks the unknowns whose steps may be lost in rounding. Their rows get a further tolerance.
    """
    run = system._run_at(x)
    operator = _jacobian_operator(run)
    predicted = _predict_change(run, operator, step, may_be_lost)
    is_wrong = np.isfinite(measured.value + measured.error) & ~_agree(predicted, measured)
    if is_wrong.any():
        factors, remeasured = _best_differences(system, x, step)
        is_wrong = np.where(factors > 0, ~_agree(predicted, remeasured), is_wrong)
        if is_wrong.any():
            i = int(is_wrong.argmax())
            best_step = step * factors[i] if factors[i] > 0 else step
            _report_wrong_column(system, run, operator, best_step, i)
    if operator is not None:
        _check_adjoint(operator)


def _agree(predicted: _Change, measured: _Change) -> Array:
    """Return, for each row, whether two changes are equal within their errors. NaN agrees with nothing."""
    return np.abs(predicted.value - measured.value) <= measured.error + predicted.error


# What the gradients predict.


def _jacobian_operator(run: Run) -> "LinearOperator | None":
    """Return the Jacobian if the system gives it as an operator, and otherwise None."""
    if run.whole_jacobian is None:
        return None
    jacobian = run.whole_jacobian()
    return jacobian if is_operator(jacobian) else None


def _predict_change(run: Run, operator: "LinearOperator | None", step: Array, may_be_lost: Array) -> _Change:
    """Return J s, from the operator if there is one, and otherwise from the run's gradients."""
    if operator is not None:
        # The terms of a row are hidden, and may cancel. So the mean of all rows stands in for their size.
        change = operator.matvec(step)
        error = _GRADIENT_TOLERANCE * (np.abs(change) + np.abs(change).mean())
        if may_be_lost.any():
            error += ROUND_OFF
        return _Change(change, error)
    run.allows_nan = 1
    try:
        return _Change(*_predict_by_rows(run, step, may_be_lost))
    except Halt:
        raise fault_as_input_error(run) from None


@entry
def _predict_by_rows(run: Run, step: Array, may_be_lost: Array) -> tuple[Array, Array]:
    """Return J s, and the error that is allowed in each of its entries."""
    change = np.zeros(run.m)
    error = np.zeros(run.m)
    for i in range(run.m):
        columns, values = run.gradient(i)
        rounding = 0.0
        for k in range(len(columns)):
            term = values[k] * step[columns[k]]
            change[i] += term
            error[i] += _GRADIENT_TOLERANCE * abs(term)
            if may_be_lost[columns[k]]:
                rounding = ROUND_OFF
        error[i] += rounding
    return change, error


def _check_adjoint(operator: "LinearOperator") -> None:
    """Raise an `InputError` unless ⟨u, J v⟩ = ⟨Jᵀ u, v⟩ for a random u and v."""
    m, n = operator.shape
    u = np.random.default_rng(0).standard_normal(m)
    v = np.random.default_rng(1).standard_normal(n)
    with suppress(NotImplementedError):  # it has no rmatvec
        forward_terms = u * operator.matvec(v)
        adjoint_terms = operator.rmatvec(u) * v
        mismatch = abs(forward_terms.sum() - adjoint_terms.sum())
        if not mismatch <= _ADJOINT_TOLERANCE * np.linalg.norm(forward_terms):
            raise InputError("The Jacobian's matvec is right, but its rmatvec is not the transpose of that.")


# What differences measure.


def _three_differences(system: System, x: Array, step: Array, first: int) -> tuple[Array, Array]:
    """Return the changes of f over three consecutive steps from x + first · step, and a bound on their error.

    Curvature and kinks show as a spread among the three. The bound also allows for rounding.
    """
    values = np.array([system.residuals(x + k * step) for k in range(first, first + 4)])
    with np.errstate(invalid="ignore"):
        changes = np.diff(values, axis=0)
        error = 2 * np.ptp(changes, axis=0) + _RESIDUAL_ROUNDING * np.abs(values).max(axis=0)
    return changes, error


def _central_difference(system: System, x: Array, step: Array) -> _Change:
    """Measure the change of f over a step, from both sides of x."""
    changes, error = _three_differences(system, x, step, first=-1)
    with np.errstate(invalid="ignore"):
        return _Change(changes[:2].mean(axis=0), error)


def _forward_difference(system: System, x: Array, step: Array) -> _Change:
    """Measure the change of f over a step, to second order, from one side of x.

    That tells something only of a row that is nearly straight. Any other gets an infinite error.
    """
    changes, error = _three_differences(system, x, step, first=0)
    with np.errstate(invalid="ignore"):
        is_straight = np.ptp(changes, axis=0) <= _MAX_RELATIVE_ERROR * np.abs(changes[0])
        change = (3 * changes[0] - changes[1]) / 2
        return _Change(change, np.where(is_straight, error + ROUND_OFF, np.inf))


def _best_differences(system: System, x: Array, step: Array) -> tuple[Array, _Change]:
    """Measure each row with the multiple of the step that gives it the smallest relative error.

    Return that factor for each row, or 0 if none tells anything, and the change over the original step. For
    each factor, a parabola is fitted to f along the step, and the error comes from how far f strays from it.
    """
    vandermonde = np.vander(_SAMPLE_OFFSETS, 3, increasing=True)
    best_factors = np.zeros(system.m)
    best = _Change(np.zeros(system.m), np.zeros(system.m))
    best_relative_error = np.full(system.m, _MAX_RELATIVE_ERROR)
    for factor in _STEP_FACTORS:
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # f may leave its domain
            values = np.array([system.residuals(x + offset * factor * step) for offset in _SAMPLE_OFFSETS])
            rounding = _RESIDUAL_ROUNDING * np.abs(values).max(axis=0)
            values = values - values[0]
            coefficients = np.linalg.pinv(vandermonde) @ values
            change = coefficients[1]
            error = 10 * np.abs(values - vandermonde @ coefficients).max(axis=0) + rounding

            relative_error = error / np.abs(change)
            is_better = relative_error < best_relative_error
            best_relative_error[is_better] = relative_error[is_better]
            best_factors[is_better] = factor
            best.value[is_better] = change[is_better] / factor
            best.error[is_better] = error[is_better] / factor
    return best_factors, best


# Naming the column.


def _report_wrong_column(
    system: System, run: Run, operator: "LinearOperator | None", step: Array, i: int
) -> NoReturn:
    """Find by bisection a column in which the gradient of row i is wrong, and raise an `InputError`."""
    gradient = np.zeros(system.n)
    if operator is None:
        columns, values = gradient_of(run, i)
        gradient[columns] = values

    def compare(columns: Array) -> tuple[float, float]:
        """Return the change of row i over the step in these columns alone, as predicted and as measured."""
        partial_step = np.zeros(system.n)
        partial_step[columns] = step[columns]
        f0, f1, f2 = (system.residuals(run.x + k * partial_step)[i] for k in range(3))
        measured = float(4 * (f1 - f0) - (f2 - f0)) / 2  # a forward difference of second order
        if operator is None:
            return float(gradient[columns] @ partial_step[columns]), measured
        return float(operator.matvec(partial_step)[i]), measured

    def disagreement(columns: Array) -> float:
        predicted, measured = compare(columns)
        return float(np.nan_to_num(abs(measured - predicted), nan=np.inf))

    suspects = np.flatnonzero(step)
    while len(suspects) > 1:
        halves = np.array_split(suspects, 2)
        suspects = max(halves, key=disagreement)

    column = suspects[0]
    given, found = np.divide(compare(suspects), step[column])
    given += 0.0  # which turns −0 into 0
    raise InputError(
        f"The gradient of row {i} is wrong: at column {column} it is {given:.6g}, "
        f"but differences of the residual give {found:.6g}."
    )
