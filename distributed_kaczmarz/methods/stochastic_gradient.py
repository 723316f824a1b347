"""Stochastic gradient descent on ‖f‖² / 2. With projections, it is a baseline of Zhang et al. (2022)."""

from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.method import ONE_RANDOM_SET, Method, Rule
from ..solver.native import inline
from ..solver.rules import uniform_row
from .catalogue import method


@method(revision=1)
def PSGD(step: float) -> Method:
    """Take a gradient step on the square of a uniformly drawn residual, then project onto one random set.

    x ← Pⱼ(x − step · fᵢ ∇fᵢ), for uniform i and j.

    step: the fixed length. Too long a one diverges.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.PSGD(0.1), dk.Box(0, 5)).x.round(6)
    array([1., 2.])
    """
    return Method(Rule(uniform_row), step=_step_of(step), projection=ONE_RANDOM_SET)


@method(revision=1)
def sgd(step: float) -> Method:
    """PSGD without sets.

    x ← x − step · fᵢ ∇fᵢ, for a uniform i.

    step: the fixed length. Too long a one diverges.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sgd(0.1)).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(uniform_row), step=_step_of(step))


def _step_of(step: float) -> Rule:
    return Rule(gradient_step, checks.real_number("step", step, positive=True))


@inline
def gradient_step(run: Run, i: int, residual: float, step: float) -> None:
    """x ← x − step · fᵢ g."""
    if residual != 0.0:
        run.move_along_gradient(i, -step * residual)
