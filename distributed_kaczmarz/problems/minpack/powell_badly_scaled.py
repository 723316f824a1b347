"""Powell's badly scaled function, number 3 of Moré, Garbow and Hillstrom (1981).

With a, b = x, the two rows are

    10⁴ ab − 1,    exp(−a) + exp(−b) − 1.0001.

They are symmetric in a and b, so there are two roots, and neither is stated.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import exp
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=lambda: square_size(2), solution=False)
def powell_badly_scaled(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Powell's badly scaled function, in 2 unknowns. Its roots are near (1e-5, 9) and (9, 1e-5).

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 3.

    Examples
    --------
    >>> dk.problems.powell_badly_scaled(None).x0
    array([0., 1.])
    """
    return Problem(System(2, 2, residual, gradient), scale_start([0, 1], factor))


@inline
def residual(i: int, x: Array) -> float:
    a, b = x
    if i == 0:
        return float(1e4 * a * b - 1.0)
    return float(exp(-a) + exp(-b) - 1.0001)


@inline
def gradient(i: int, x: Array) -> tuple[float, float]:
    a, b = x
    if i == 0:
        return 1e4 * b, 1e4 * a
    return -exp(-a), -exp(-b)
