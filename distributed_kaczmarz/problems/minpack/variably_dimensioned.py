"""Function 25 of Moré, Garbow and Hillstrom (1981), as MINPACK makes a square system of it.

With s = Σⱼ (j + 1) (xⱼ − 1), fᵢ = xᵢ − 1 + (i + 1) s (1 + 2s²).
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array, dot
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=square)
def variably_dimensioned(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """The variably dimensioned function. Dense, with nearly parallel rows and its root at all ones.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 10.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.variably_dimensioned(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    weights = np.arange(1.0, m + 1)
    return Problem(System(m, m, residual, gradient, (weights,)), scaled(1 - weights / m, factor), np.ones(m))


@inline
def residual(i: int, x: Array, weights: Array) -> float:
    s = dot(x - 1.0, weights)
    return float(x[i] - 1.0 + weights[i] * s * (1.0 + 2.0 * s * s))


@inline
def gradient(i: int, x: Array, weights: Array) -> Array:
    row = weights[i] * (1.0 + 6.0 * dot(x - 1.0, weights) ** 2) * weights
    row[i] += 1.0
    return row
