"""The discrete integral equation function, number 29 of Moré, Garbow and Hillstrom (1981).

It is the equation of `boundary_value.py`, written with its Green's function. With indices from 0, the spacing
h = 1 / (m + 1), and the points tᵢ = (i + 1) h:

    fᵢ = xᵢ + Σⱼ wᵢⱼ (xⱼ + tⱼ + 1)³,    wᵢⱼ = h/2 · min(tᵢ, tⱼ) (1 − max(tᵢ, tⱼ)).
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=square_size, solution=False)
def integral_equation(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """The equation of `boundary_value` in integral form, with the same root. Dense and well conditioned.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 1 and 10.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 29.

    Examples
    --------
    >>> dk.problems.integral_equation(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    t = np.arange(1, m + 1) / (m + 1)
    x0 = scale_start(t * (t - 1), factor)
    return Problem(System(m, m, residual, gradient, args=(t,)), x0)


@inline
def _weight(i: int, j: int, t: Array) -> float:
    """Return wᵢⱼ."""
    h = t[0]
    return float(h / 2 * min(t[i], t[j]) * (1.0 - max(t[i], t[j])))


@inline
def residual(i: int, x: Array, t: Array) -> float:
    integral = 0.0
    for j in range(len(x)):
        integral += _weight(i, j, t) * (x[j] + t[j] + 1.0) ** 3
    return float(x[i] + integral)


@inline
def gradient(i: int, x: Array, t: Array) -> Array:
    row = np.empty(len(x))
    for j in range(len(x)):
        row[j] = 3.0 * _weight(i, j, t) * (x[j] + t[j] + 1.0) ** 2
    row[i] += 1.0
    return row
