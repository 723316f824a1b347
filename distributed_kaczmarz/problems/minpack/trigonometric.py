"""Function 26 of Moré, Garbow and Hillstrom (1981):

fᵢ = Σⱼ (1 − cos xⱼ) + (i + 1) (1 − cos xᵢ) − sin xᵢ.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import sin_cos
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import constant, problem, scaled, square


@problem(revision=1, size=square, solution=False)
def trigonometric(
    rng: np.random.Generator, m: int, start: float | None = None, factor: float = 1.0
) -> Problem:
    """Spedicato's trigonometric function, from 1/m. Dense, with many roots and local minima of ‖f‖.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 10.
    start: every entry of x₀, by default 1/m.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.trigonometric(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    x0 = constant(m, 1 / m if start is None else start)
    return Problem(System(m, m, residual, gradient), scaled(x0, factor))


@inline
def residual(i: int, x: Array) -> float:
    total, (sine, cosine) = 0.0, sin_cos(x[i])
    for angle in x:
        total += 1.0 - sin_cos(angle)[1]
    return float(total + (i + 1) * (1.0 - cosine) - sine)


@inline
def gradient(i: int, x: Array) -> Array:
    row = np.empty(len(x))
    for j in range(len(x)):
        row[j] = sin_cos(x[j])[0]
    row[i] = (i + 2) * row[i] - sin_cos(x[i])[1]
    return row
