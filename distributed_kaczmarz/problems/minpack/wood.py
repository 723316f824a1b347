"""Wood's function, number 14 of Moré, Garbow and Hillstrom (1981).

That is a least-squares problem, of which MINPACK makes this square system. With a, b, c, d = x, its rows are

    −200a (b − a²) + a − 1,    200 (b − a²) + 20.2 (b − 1) + 19.8 (d − 1),
    −180c (d − c²) + c − 1,    180 (d − c²) + 20.2 (d − 1) + 19.8 (b − 1).
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size


@problem(revision=1, size=lambda: square_size(4), solution=False)
def wood(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Wood's function, in 4 unknowns. All ones is one of several roots.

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
    Moré, Garbow and Hillstrom (1981), function 14.

    Examples
    --------
    >>> dk.problems.wood(None).x0
    array([-3., -1., -3., -1.])
    """
    return Problem(System(4, 4, residual, gradient), scale_start([-3, -1, -3, -1], factor))


@inline
def residual(i: int, x: Array) -> float:
    a, b, c, d = x
    first_valley = 200.0 * (b - a * a)
    second_valley = 180.0 * (d - c * c)
    residuals = (
        a - 1.0 - a * first_valley,
        first_valley + 20.2 * (b - 1.0) + 19.8 * (d - 1.0),
        c - 1.0 - c * second_valley,
        second_valley + 20.2 * (d - 1.0) + 19.8 * (b - 1.0),
    )
    return float(residuals[i])


@inline
def gradient(i: int, x: Array) -> tuple[float, float, float, float]:
    a, b, c, d = x
    jacobian = (
        (600.0 * a * a - 200.0 * b + 1.0, -200.0 * a, 0.0, 0.0),
        (-400.0 * a, 220.2, 0.0, 19.8),
        (0.0, 0.0, 540.0 * c * c - 180.0 * d + 1.0, -180.0 * c),
        (0.0, 19.8, -360.0 * c, 200.2),
    )
    return jacobian[i]
