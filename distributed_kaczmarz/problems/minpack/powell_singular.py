"""Powell's singular function, number 13 of Moré, Garbow and Hillstrom (1981).

With a, b, c, d = x, the four rows are

    a + 10b,    √5 (c − d),    (b − 2c)²,    √10 (a − d)².
"""

import math

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=lambda: square_size(4))
def powell_singular(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Powell's singular function, in 4 unknowns. The Jacobian has rank 2 at the root, which is 0.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 13.

    Examples
    --------
    >>> dk.problems.powell_singular(None).x0
    array([ 3., -1.,  0.,  1.])
    """
    x0 = scale_start([3, -1, 0, 1], factor)
    return Problem(System(4, 4, residual, gradient), x0, solution=np.zeros(4))


@inline
def residual(i: int, x: Array) -> float:
    a, b, c, d = x
    residuals = (
        a + 10.0 * b,
        math.sqrt(5) * (c - d),
        (b - 2.0 * c) ** 2,
        math.sqrt(10) * (a - d) ** 2,
    )
    return float(residuals[i])


@inline
def gradient(i: int, x: Array) -> tuple[float, float, float, float]:
    a, b, c, d = x
    third_by_b = 2.0 * (b - 2.0 * c)  # the derivative of the third row by b
    fourth_by_a = 2.0 * math.sqrt(10) * (a - d)
    jacobian = (
        (1.0, 10.0, 0.0, 0.0),
        (0.0, 0.0, math.sqrt(5), -math.sqrt(5)),
        (0.0, third_by_b, -2.0 * third_by_b, 0.0),
        (fourth_by_a, 0.0, 0.0, -fourth_by_a),
    )
    return jacobian[i]
