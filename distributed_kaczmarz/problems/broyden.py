"""Broyden's tridiagonal function, number 30 of Moré, Garbow and Hillstrom (1981), and its square.

With indices from 0, and x₋₁ = xₘ = 0:

    fᵢ = (3 − 2xᵢ) xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import constant_start, problem, scale_start, square_size


@problem(revision=1, size=square_size, solution=False, later=("start", "factor"))
def broyden(rng: np.random.Generator, m: int, start: float = -1.0, factor: float = 1.0) -> Problem:
    """Broyden's tridiagonal function in m unknowns. Sparse, with no known solution.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns.
    start : float, optional
        The value of every entry of x₀.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 30.

    Examples
    --------
    >>> dk.problems.broyden(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square_size(m).m
    x0 = scale_start(constant_start(m, start), factor)
    return Problem(System(m, m, residual, gradient), x0)


@problem(revision=1, size=square_size, solution=False)
def singular_broyden(rng: np.random.Generator, m: int, start: float = -0.5) -> Problem:
    """The square of each row of `broyden`, so that the Jacobian vanishes at the root.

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
        The system and its start, with no stated solution.

    Examples
    --------
    >>> dk.problems.singular_broyden(None, m=3).system.residuals([1, 1, 1])
    array([0., 1., 1.])
    """
    m = square_size(m).m
    return Problem(System(m, m, squared_residual, squared_gradient), constant_start(m, start))


@inline
def residual(i: int, x: Array) -> float:
    x_before = x[i - 1] if i > 0 else 0.0
    x_after = x[i + 1] if i + 1 < len(x) else 0.0
    return float((3.0 - 2.0 * x[i]) * x[i] - x_before - 2.0 * x_after + 1.0)


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    """Return ∇fᵢ as (columns, values).

    All rows must give tuples of one length. So a missing neighbour is replaced by column i with the value 0,
    which does no harm, as the values of a repeated column add up.
    """
    before = max(i - 1, 0)
    after = min(i + 1, len(x) - 1)
    has_before = i - before  # 1 or 0
    has_after = after - i
    return (before, i, after), (-1.0 * has_before, 3.0 - 4.0 * x[i], -2.0 * has_after)


@inline
def squared_residual(i: int, x: Array) -> float:
    return float(residual(i, x) ** 2)


@inline
def squared_gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    """Return ∇(fᵢ²) = 2 fᵢ ∇fᵢ, as (columns, values)."""
    columns, (left, middle, right) = gradient(i, x)
    twice_f = 2.0 * residual(i, x)
    return columns, (twice_f * left, twice_f * middle, twice_f * right)
