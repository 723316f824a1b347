"""Function 28 of Moré, Garbow and Hillstrom (1981). With h = 1 / (m + 1), tᵢ = (i + 1) h and x₋₁ = xₘ = 0:

fᵢ = 2xᵢ − xᵢ₋₁ − xᵢ₊₁ + h² (xᵢ + tᵢ + 1)³ / 2.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=square, solution=False)
def boundary_value(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """u″ = (u + t + 1)³ / 2 by differences on m points. Sparse, with a condition number that grows as m².

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 10.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.boundary_value(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    t = np.arange(1, m + 1) / (m + 1)
    return Problem(System(m, m, residual, gradient, (t,)), scaled(t * (t - 1), factor))


@inline
def residual(i: int, x: Array, t: Array) -> float:
    before, after = x[i - 1] if i > 0 else 0.0, x[i + 1] if i + 1 < len(x) else 0.0
    return float(2.0 * x[i] - before - after + t[0] ** 2 * (x[i] + t[i] + 1.0) ** 3 / 2)


@inline
def gradient(i: int, x: Array, t: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    before, after = max(i - 1, 0), min(i + 1, len(x) - 1)  # at an end, column i gets a zero added
    middle = 2.0 + 1.5 * (t[0] * (x[i] + t[i] + 1.0)) ** 2
    return (before, i, after), (-1.0 * (i - before), middle, -1.0 * (after - i))
