"""Stochastic gradient descent on ‖f‖² / 2, with a fixed step size.

Each iteration draws a row i uniformly, and descends along the gradient of fᵢ² / 2:

    x ← x − step · fᵢ ∇fᵢ.

Unlike the Kaczmarz step, this is not divided by ‖∇fᵢ‖², so a good step size depends on the scale of the
system. With projections, the method is a baseline of Zhang, Bao, Li and Wang (2022).

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.method import ONE_RANDOM_SET, Method
from ..solver.native import inline
from ..solver.rules import uniform_row
from .catalogue import method


@method(revision=1, iteration="single row")
def PSGD(step: float) -> Method:
    """Take a gradient step on the square of a uniformly drawn residual, then project onto one random set.

    This is projected stochastic gradient descent: x ← Pⱼ(x − step · fᵢ ∇fᵢ), where Pⱼ is the projection onto
    a uniformly drawn set.

    Parameters
    ----------
    step : float
        The fixed step size, above 0. If it is too large, the method diverges.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems", where it is a baseline.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.PSGD(0.1), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(uniform_row), step=_gradient_step_rule(step), projection=ONE_RANDOM_SET)


@method(revision=1, iteration="single row")
def sgd(step: float) -> Method:
    """Take a gradient step on the square of a uniformly drawn residual.

    This is stochastic gradient descent, or `PSGD` without constraints: x ← x − step · fᵢ ∇fᵢ.

    Parameters
    ----------
    step : float
        The fixed step size, above 0. If it is too large, the method diverges.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    See `PSGD`.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sgd(0.1)).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(uniform_row), step=_gradient_step_rule(step))


def _gradient_step_rule(step: float) -> Rule:
    return Rule(gradient_step, checks.real_number("step", step, positive=True))


@inline
def gradient_step(run: Run, i: int, residual: float, step: float) -> None:
    """Take the step x ← x − step · fᵢ ∇fᵢ, where `residual` is fᵢ."""
    if residual != 0.0:
        run.move_along_gradient(i, -step * residual)
