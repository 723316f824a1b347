"""The variably dimensioned function, number 25 of Moré, Garbow and Hillstrom (1981).

That is a least-squares problem, of which MINPACK makes this square system. With indices from 0, and the
weights wⱼ = j + 1:

    fᵢ = xᵢ − 1 + wᵢ s (1 + 2s²),    s = Σⱼ wⱼ (xⱼ − 1).
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array, dot
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=square_size)
def variably_dimensioned(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """The variably dimensioned function. Dense, with nearly parallel rows and its root at all ones.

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
        The system, its start and its solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 25.

    Examples
    --------
    >>> dk.problems.variably_dimensioned(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    weights = np.arange(1.0, m + 1)
    x0 = scale_start(1 - weights / m, factor)
    return Problem(System(m, m, residual, gradient, args=(weights,)), x0, solution=np.ones(m))


@inline
def residual(i: int, x: Array, weights: Array) -> float:
    s = dot(x - 1.0, weights)
    return float(x[i] - 1.0 + weights[i] * s * (1.0 + 2.0 * s * s))


@inline
def gradient(i: int, x: Array, weights: Array) -> Array:
    s = dot(x - 1.0, weights)
    row = weights[i] * (1.0 + 6.0 * s**2) * weights
    row[i] += 1.0
    return row
