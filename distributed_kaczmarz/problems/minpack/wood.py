"""Function 14 of Moré, Garbow and Hillstrom (1981), as MINPACK makes a square system of it.

On a, b, c, d = x:

−200a (b − a²) + a − 1,    200 (b − a²) + 20.2 (b − 1) + 19.8 (d − 1),
−180c (d − c²) + c − 1,    180 (d − c²) + 20.2 (d − 1) + 19.8 (b − 1).
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=lambda: square(4), solution=False)
def wood(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Wood's function, in 4 unknowns. All ones is one of several roots.

    rng: not used, as nothing is random.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.wood(None).x0
    array([-3., -1., -3., -1.])
    """
    return Problem(System(4, 4, residual, gradient), scaled([-3, -1, -3, -1], factor))


@inline
def residual(i: int, x: Array) -> float:
    weight, a, b, other = (200.0, x[0], x[1], x[3]) if i < 2 else (180.0, x[2], x[3], x[1])
    valley = weight * (b - a * a)
    return float(valley + 20.2 * (b - 1.0) + 19.8 * (other - 1.0) if i & 1 else a - 1.0 - a * valley)


@inline
def gradient(i: int, x: Array) -> tuple[float, ...]:
    a, b, c, d = x
    return (
        (600.0 * a * a - 200.0 * b + 1.0, -200.0 * a, 0.0, 0.0),
        (-400.0 * a, 220.2, 0.0, 19.8),
        (0.0, 0.0, 540.0 * c * c - 180.0 * d + 1.0, -180.0 * c),
        (0.0, 19.8, -360.0 * c, 200.2),
    )[i]
