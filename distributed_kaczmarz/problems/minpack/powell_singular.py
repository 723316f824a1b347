"""Function 13 of Moré, Garbow and Hillstrom (1981). On a, b, c, d = x:

a + 10b,    √5 (c − d),    (b − 2c)²,    √10 (a − d)².
"""

import math

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=lambda: square(4))
def powell_singular(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Powell's singular function, in 4 unknowns. The Jacobian has rank 2 at the root, which is 0.

    rng: not used, as nothing is random.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.powell_singular(None).x0
    array([ 3., -1.,  0.,  1.])
    """
    return Problem(System(4, 4, residual, gradient), scaled([3, -1, 0, 1], factor), np.zeros(4))


@inline
def residual(i: int, x: Array) -> float:
    a, b, c, d = x
    return float((a + 10.0 * b, math.sqrt(5) * (c - d), (b - 2.0 * c) ** 2, math.sqrt(10) * (a - d) ** 2)[i])


@inline
def gradient(i: int, x: Array) -> tuple[float, ...]:
    a, b, c, d = x
    root, u, v = math.sqrt(5), 2.0 * (b - 2.0 * c), 2.0 * math.sqrt(10) * (a - d)
    return ((1.0, 10.0, 0.0, 0.0), (0.0, 0.0, root, -root), (0.0, u, -2.0 * u, 0.0), (v, 0.0, 0.0, -v))[i]
