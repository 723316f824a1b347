"""Function 27 of Moré, Garbow and Hillstrom (1981):

    fᵢ = xᵢ + Σ x − (m + 1) in all rows but the last, which is Π x − 1.

All ones is a root, but not the only one, and a method may well find another. So none is stated.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.linalg.vectors import Array, dot
from ..solver.native import inline
from .catalogue import constant, problem, scaled, square


@problem(revision=1, size=square, solution=False, later=("start", "factor"))
def brown(rng: np.random.Generator, m: int, start: float = 0.5, factor: float = 1.0) -> Problem:
    """Brown's almost linear function in m unknowns. Dense and ill-conditioned, with several roots.

    rng: not used, as nothing is random.
    m: how many equations.
    start: every entry of x₀.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.brown(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient, (np.ones(m),)), scaled(constant(m, start), factor))


@inline
def residual(i: int, x: Array, ones: Array) -> float:
    if i + 1 < len(x):
        return float(x[i] + dot(x, ones) - (len(x) + 1))
    product = 1.0
    for value in x:
        product *= value
    return product - 1.0


@inline
def gradient(i: int, x: Array, ones: Array) -> Array:
    row = ones.copy()
    if i + 1 < len(x):
        row[i] = 2.0
        return row
    before = after = 1.0  # the product of all other entries, with no division by one that may be zero
    for k in range(len(x)):
        row[k] *= before
        row[-1 - k] *= after
        before, after = before * x[k], after * x[-1 - k]
    return row
