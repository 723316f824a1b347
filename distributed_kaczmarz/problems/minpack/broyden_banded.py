"""Broyden's banded function, number 31 of Moré, Garbow and Hillstrom (1981):

    fᵢ = xᵢ (2 + 5xᵢ²) + 1 − Σⱼ xⱼ (1 + xⱼ).

The sum is over the five unknowns before i and the one after it, as far as those exist.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import constant_start, problem, scale_start, square_size

_LOWER_BANDWIDTH = 5
_UPPER_BANDWIDTH = 1


@problem(revision=1, size=square_size, solution=False)
def broyden_banded(rng: np.random.Generator, m: int, start: float = -1.0, factor: float = 1.0) -> Problem:
    """Broyden's banded function in m unknowns. Sparse, with no known solution.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 10.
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
    Moré, Garbow and Hillstrom (1981), function 31.

    Examples
    --------
    >>> dk.problems.broyden_banded(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    x0 = scale_start(constant_start(m, start), factor)
    return Problem(System(m, m, residual, gradient), x0)


@inline
def residual(i: int, x: Array) -> float:
    first = max(i - _LOWER_BANDWIDTH, 0)
    end = min(i + _UPPER_BANDWIDTH + 1, len(x))
    total = x[i] * (2.0 + 5.0 * x[i] ** 2) + 1.0
    for j in range(first, end):
        if j != i:
            total -= x[j] * (1.0 + x[j])
    return float(total)


@inline
def gradient(i: int, x: Array) -> tuple[Array, Array]:
    """Return the entries of ∇fᵢ within the band, as (columns, values)."""
    first = max(i - _LOWER_BANDWIDTH, 0)
    end = min(i + _UPPER_BANDWIDTH + 1, len(x))
    values = -1.0 - 2.0 * x[first:end]
    values[i - first] = 2.0 + 15.0 * x[i] ** 2
    return np.arange(first, end), values
