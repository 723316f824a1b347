"""Problem 1 of Zhang, Bao, Li and Wang (2022). Each equation has one unknown:

    fᵢ = (exp(xᵢ − 1) − 1)².

The root is all ones. It is a double root, so the Jacobian vanishes there.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.elementary import expm1
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import constant_start, problem, square_size


@problem(revision=1, size=square_size, later=("start",))
def exponential(rng: np.random.Generator, m: int, start: float = 0.5) -> Problem:
    """fᵢ = (exp(xᵢ − 1) − 1)², in m unknowns: the paper's Problem 1.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns.
    start : float, optional
        The value of every entry of x₀.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Feiyu Zhang, Wendi Bao, Weiguo Li and Qin Wang, "On sampling Kaczmarz-Motzkin methods for solving
    large-scale nonlinear systems" (2022).

    Examples
    --------
    >>> dk.problems.exponential(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square_size(m).m
    return Problem(System(m, m, residual, gradient), constant_start(m, start), solution=np.ones(m))


@inline
def residual(i: int, x: Array) -> float:
    exp_minus_one = expm1(x[i] - 1.0)
    return exp_minus_one * exp_minus_one


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int], tuple[float]]:
    """Return the one nonzero entry of ∇fᵢ, as (columns, values)."""
    exp_minus_one = expm1(x[i] - 1.0)
    return (i,), (2.0 * exp_minus_one * (exp_minus_one + 1.0),)
