"""The discrete boundary value function, number 28 of Moré, Garbow and Hillstrom (1981).

It is u″ = (u + t + 1)³ / 2 with u(0) = u(1) = 0, by central differences. With indices from 0, the spacing
h = 1 / (m + 1), the points tᵢ = (i + 1) h, and x₋₁ = xₘ = 0:

    fᵢ = 2xᵢ − xᵢ₋₁ − xᵢ₊₁ + h² (xᵢ + tᵢ + 1)³ / 2.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=square_size, solution=False)
def boundary_value(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """u″ = (u + t + 1)³ / 2 by differences on m points. Sparse, with a condition number that grows as m².

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 10.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 28.

    Examples
    --------
    >>> dk.problems.boundary_value(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    t = np.arange(1, m + 1) / (m + 1)
    x0 = scale_start(t * (t - 1), factor)
    return Problem(System(m, m, residual, gradient, args=(t,)), x0)


@inline
def residual(i: int, x: Array, t: Array) -> float:
    h = t[0]
    x_before = x[i - 1] if i > 0 else 0.0
    x_after = x[i + 1] if i + 1 < len(x) else 0.0
    return float(2.0 * x[i] - x_before - x_after + h**2 * (x[i] + t[i] + 1.0) ** 3 / 2)


@inline
def gradient(i: int, x: Array, t: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    """Return ∇fᵢ as (columns, values).

    All rows must give tuples of one length. So a missing neighbour is replaced by column i with the value 0,
    which does no harm, as the values of a repeated column add up.
    """
    h = t[0]
    before = max(i - 1, 0)
    after = min(i + 1, len(x) - 1)
    has_before = i - before  # 1 or 0
    has_after = after - i
    middle = 2.0 + 1.5 * (h * (x[i] + t[i] + 1.0)) ** 2
    return (before, i, after), (-1.0 * has_before, middle, -1.0 * has_after)
