"""Function 7 of Moré, Garbow and Hillstrom (1981). On a, b, c = x:

    10 (c − 10θ),    10 (√(a² + b²) − 1),    c,

where θ is the angle of (a, b) in turns, from −¼ to ¾.
"""

import math

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import atan
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=lambda: square(3))
def helical_valley(rng: np.random.Generator, factor: float = 1.0) -> Problem:
    """Fletcher and Powell's helical valley, in 3 unknowns. Its root is (1, 0, 0).

    rng: not used, as nothing is random.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.helical_valley(None).x0
    array([-1.,  0.,  0.])
    """
    return Problem(System(3, 3, residual, gradient), scaled([-1, 0, 0], factor), [1, 0, 0])


@inline
def residual(i: int, x: Array) -> float:
    a, b, c = x
    turns = math.copysign(0.25, b) if a == 0.0 else atan(b / a) / (2 * math.pi) + 0.5 * (a < 0.0)
    return float((10.0 * (c - 10.0 * turns), 10.0 * (math.sqrt(a * a + b * b) - 1.0), c)[i])


@inline
def gradient(i: int, x: Array) -> tuple[float, ...]:
    a, b, _ = x
    around, outwards = 50.0 / math.pi / (a * a + b * b), 10.0 / math.sqrt(a * a + b * b)
    return ((around * b, -around * a, 10.0), (outwards * a, outwards * b, 0.0), (0.0, 0.0, 1.0))[i]
