"""Li's tridiagonal system:

    fᵢ = 8xᵢ (xᵢ² − xᵢ₋₁) − 2 (1 − xᵢ) + 4 (xᵢ − xᵢ₊₁²),

where the first row has only the last term, and the last row lacks it. All ones is a root, but a method may
find another. So none is stated.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant, problem, square


def _size(m: int) -> Size:
    return square(whole_number("m", m, 2))


@problem(revision=1, size=_size, solution=False)
def li_tridiagonal(rng: np.random.Generator, m: int, start: float = 12.0) -> Problem:
    """Li's tridiagonal system in m unknowns. Sparse and cubic, with a start far from its root at all ones.

    rng: not used, as nothing is random.
    m: how many equations and unknowns.
    start: every entry of x₀.

    >>> dk.problems.li_tridiagonal(None, m=3).system.residuals([1, 1, 1])
    array([0., 0., 0.])
    """
    m = _size(m).m
    return Problem(System(m, m, residual, gradient), constant(m, start))


@inline
def residual(i: int, x: Array) -> float:
    left = 8.0 * x[i] * (x[i] ** 2 - x[i - 1]) - 2.0 * (1.0 - x[i]) if i > 0 else 0.0
    return float(left + 4.0 * (x[i] - x[i + 1] ** 2) if i + 1 < len(x) else left)


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    before, after = max(i - 1, 0), min(i + 1, len(x) - 1)
    left, right = i - before, after - i  # 0 at an end, where column i then gets a zero added
    middle = left * (24.0 * x[i] ** 2 - 8.0 * x[before] + 2.0) + 4.0 * right
    return (before, i, after), (-8.0 * x[i] * left, middle, -8.0 * x[after] * right)
