"""Brown's almost linear function, number 27 of Moré, Garbow and Hillstrom (1981):

    fᵢ = xᵢ + Σⱼ xⱼ − (m + 1)    in every row but the last,
    fᵢ = Πⱼ xⱼ − 1               in the last.

All ones is a root, but not the only one, and a method may well find another. So none is stated.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.linalg.vectors import Array, dot
from ..solver.native import inline
from .catalogue import constant_start, problem, scale_start, square_size


@problem(revision=1, size=square_size, solution=False, later=("start", "factor"))
def brown(rng: np.random.Generator, m: int, start: float = 0.5, factor: float = 1.0) -> Problem:
    """Brown's almost linear function in m unknowns. Dense and ill-conditioned, with several roots.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns.
    start : float, optional
        The value of every entry of x₀.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 27.

    Examples
    --------
    >>> dk.problems.brown(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square_size(m).m
    ones = np.ones(m)  # so that Σx is a dot product, which is vectorised, and the same on every processor
    x0 = scale_start(constant_start(m, start), factor)
    return Problem(System(m, m, residual, gradient, args=(ones,)), x0)


@inline
def residual(i: int, x: Array, ones: Array) -> float:
    m = len(x)
    if i < m - 1:
        return float(x[i] + dot(x, ones) - (m + 1))
    product = 1.0
    for value in x:
        product *= value
    return product - 1.0


@inline
def gradient(i: int, x: Array, ones: Array) -> Array:
    m = len(x)
    row = ones.copy()
    if i < m - 1:
        row[i] = 2.0
        return row

    # Entry k is the product of all the other unknowns. Dividing by xₖ would fail where that is 0, so multiply
    # up from both ends.
    product_before = 1.0
    product_after = 1.0
    for k in range(m):
        row[k] *= product_before
        row[-1 - k] *= product_after
        product_before *= x[k]
        product_after *= x[-1 - k]
    return row
