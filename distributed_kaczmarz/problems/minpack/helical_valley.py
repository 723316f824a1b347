"""Fletcher and Powell's helical valley, number 7 of Moré, Garbow and Hillstrom (1981).

With a, b, c = x, the three rows are

    10 (c − 10θ),    10 (√(a² + b²) − 1),    c,

where θ is the angle of the point (a, b) in whole turns, from −¼ to ¾.
"""

import math

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import atan
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=lambda: square_size(3))
def helical_valley(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Fletcher and Powell's helical valley, in 3 unknowns. Its root is (1, 0, 0).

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
    Moré, Garbow and Hillstrom (1981), function 7.

    Examples
    --------
    >>> dk.problems.helical_valley(None).x0
    array([-1.,  0.,  0.])
    """
    return Problem(System(3, 3, residual, gradient), scale_start([-1, 0, 0], factor), solution=[1, 0, 0])


@inline
def residual(i: int, x: Array) -> float:
    a, b, c = x
    if i == 1:
        return float(10.0 * (math.sqrt(a * a + b * b) - 1.0))
    if i == 2:
        return float(c)

    if a == 0.0:
        theta = math.copysign(0.25, b)
    else:
        half_turn = 0.5 if a < 0.0 else 0.0
        theta = atan(b / a) / (2 * math.pi) + half_turn
    return float(10.0 * (c - 10.0 * theta))


@inline
def gradient(i: int, x: Array) -> tuple[float, float, float]:
    a, b, _ = x
    squared_radius = a * a + b * b
    if i == 0:
        tangential = 50.0 / math.pi / squared_radius
        return tangential * b, -tangential * a, 10.0
    if i == 1:
        radial = 10.0 / math.sqrt(squared_radius)
        return radial * a, radial * b, 0.0
    return 0.0, 0.0, 1.0
