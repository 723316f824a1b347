"""Function 30 of Moré, Garbow and Hillstrom (1981). With x₋₁ = xₘ = 0:

fᵢ = (3 − 2xᵢ) xᵢ − xᵢ₋₁ − 2xᵢ₊₁ + 1.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import constant, problem, scaled, square


@problem(revision=1, size=square, solution=False, later=("start", "factor"))
def broyden(rng: np.random.Generator, m: int, start: float = -1.0, factor: float = 1.0) -> Problem:
    """Broyden's tridiagonal function in m unknowns. Sparse, with no known solution.

    rng: not used, as nothing is random.
    m: how many equations.
    start: every entry of x₀.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.broyden(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), scaled(constant(m, start), factor))


@problem(revision=1, size=square, solution=False)
def singular_broyden(rng: np.random.Generator, m: int, start: float = -0.5) -> Problem:
    """The square of each row of `broyden`, so that the Jacobian vanishes at the root.

    rng: not used, as nothing is random.
    m: how many equations and unknowns.
    start: every entry of x₀.

    >>> dk.problems.singular_broyden(None, m=3).system.residuals([1, 1, 1])
    array([0., 1., 1.])
    """
    m = square(m).m
    return Problem(System(m, m, squared_residual, squared_gradient), constant(m, start))


@inline
def residual(i: int, x: Array) -> float:
    before, after = x[i - 1] if i > 0 else 0.0, x[i + 1] if i + 1 < len(x) else 0.0
    return float((3.0 - 2.0 * x[i]) * x[i] - before - 2.0 * after + 1.0)


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    before, after = max(i - 1, 0), min(i + 1, len(x) - 1)  # at an end, column i gets a zero added
    return (before, i, after), (-1.0 * (i - before), 3.0 - 4.0 * x[i], -2.0 * (after - i))


@inline
def squared_residual(i: int, x: Array) -> float:
    return float(residual(i, x) ** 2)


@inline
def squared_gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    (columns, (left, middle, right)), twice = gradient(i, x), 2.0 * residual(i, x)
    return columns, (twice * left, twice * middle, twice * right)
