"""Function 3 of Moré, Garbow and Hillstrom (1981). On a, b = x:

10⁴ ab − 1,    exp(−a) + exp(−b) − 1.0001.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import exp
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=lambda: square(2), solution=False)
def powell_badly_scaled(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Powell's badly scaled function, in 2 unknowns. Its roots are near (1e-5, 9) and (9, 1e-5).

    rng: not used, as nothing is random.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.powell_badly_scaled(None).x0
    array([0., 1.])
    """
    return Problem(System(2, 2, residual, gradient), scaled([0, 1], factor))


@inline
def residual(i: int, x: Array) -> float:
    return float(1e4 * x[0] * x[1] - 1.0 if i == 0 else exp(-x[0]) + exp(-x[1]) - 1.0001)


@inline
def gradient(i: int, x: Array) -> tuple[float, ...]:
    return (1e4 * x[1], 1e4 * x[0]) if i == 0 else (-exp(-x[0]), -exp(-x[1]))
