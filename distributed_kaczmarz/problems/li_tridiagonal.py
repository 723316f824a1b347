"""Li's tridiagonal system, a standard test in papers on nonlinear Kaczmarz methods.

A row is the sum of a term that links xᵢ to the unknown before it, and one that links it to the next:

    fᵢ = [8xᵢ (xᵢ² − xᵢ₋₁) − 2 (1 − xᵢ)] + [4 (xᵢ − xᵢ₊₁²)].

The first row lacks the first term, and the last row the second. All ones is a root, but a method may find
another. So none is stated.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant_start, problem, square_size


def _size(m: int) -> Size:
    return square_size(whole_number("m", m, 2))


@problem(revision=1, size=_size, solution=False)
def li_tridiagonal(rng: np.random.Generator, m: int, start: float = 12.0) -> Problem:
    """Li's tridiagonal system in m unknowns. Sparse and cubic, with a start far from its root at all ones.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns, at least 2.
    start : float, optional
        The value of every entry of x₀.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    Examples
    --------
    >>> dk.problems.li_tridiagonal(None, m=3).system.residuals([1, 1, 1])
    array([0., 0., 0.])
    """
    m = _size(m).m
    return Problem(System(m, m, residual, gradient), constant_start(m, start))


@inline
def residual(i: int, x: Array) -> float:
    total = 0.0
    if i > 0:
        total = 8.0 * x[i] * (x[i] ** 2 - x[i - 1]) - 2.0 * (1.0 - x[i])
    if i + 1 < len(x):
        total += 4.0 * (x[i] - x[i + 1] ** 2)
    return float(total)


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int, int], tuple[float, float, float]]:
    """Return ∇fᵢ as (columns, values).

    All rows must give tuples of one length. So a missing neighbour is replaced by column i with the value 0,
    which does no harm, as the values of a repeated column add up.
    """
    before = max(i - 1, 0)
    after = min(i + 1, len(x) - 1)
    has_before = i - before  # 1 or 0
    has_after = after - i
    left = -8.0 * x[i] * has_before
    middle = has_before * (24.0 * x[i] ** 2 - 8.0 * x[before] + 2.0) + 4.0 * has_after
    right = -8.0 * x[after] * has_after
    return (before, i, after), (left, middle, right)
