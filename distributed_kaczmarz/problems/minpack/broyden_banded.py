"""Function 31 of Moré, Garbow and Hillstrom (1981):

fᵢ = xᵢ (2 + 5xᵢ²) + 1 − Σⱼ xⱼ (1 + xⱼ),    over the five unknowns before i and the one after it.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import constant, problem, scaled, square


@problem(revision=1, size=square, solution=False)
def broyden_banded(rng: np.random.Generator, m: int, start: float = -1.0, factor: float = 1.0) -> Problem:
    """Broyden's banded function in m unknowns. Sparse, with no known solution.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 10.
    start: every entry of x₀.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.broyden_banded(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), scaled(constant(m, start), factor))


@inline
def residual(i: int, x: Array) -> float:
    total = x[i] * (2.0 + 5.0 * x[i] ** 2) + 1.0
    for j in range(max(i - 5, 0), min(i + 2, len(x))):
        if j != i:
            total -= x[j] * (1.0 + x[j])
    return float(total)


@inline
def gradient(i: int, x: Array) -> tuple[Array, Array]:
    first, end = max(i - 5, 0), min(i + 2, len(x))
    values = -1.0 - 2.0 * x[first:end]
    values[i - first] = 2.0 + 15.0 * x[i] ** 2
    return np.arange(first, end), values
