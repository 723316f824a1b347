"""Function 30 of Moré, Garbow and Hillstrom (1981). With x₋₁ = xₘ = 0:

fᵢ = (3 − 2xᵢ) xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.native import inline
from ..solver.vectors import Array
from .catalogue import problem, square


@problem(revision=1, size=square, solution=False)
def broyden(rng: np.random.Generator, m: int) -> Problem:
    """Broyden's tridiagonal function in m unknowns. Sparse, with no known solution.

    rng: not used, as nothing is random.
    m: how many equations.

    >>> dk.problems.broyden(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), np.full(m, -1.0))


@inline
def residual(i: int, x: Array) -> float:
    before, after = x[i - 1] if i > 0 else 0.0, x[i + 1] if i + 1 < len(x) else 0.0
    return float((3.0 - 2.0 * x[i]) * x[i] - before - 2.0 * after + 1.0)


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    before, after = max(i - 1, 0), min(i + 1, len(x) - 1)  # at an end, column i gets a zero added
    return (before, i, after), (-1.0 * (i - before), 3.0 - 4.0 * x[i], -2.0 * (after - i))
