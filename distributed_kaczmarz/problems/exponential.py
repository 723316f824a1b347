"""Problem 1 of Zhang, Bao, Li and Wang (2022)."""

import numpy as np

from ..solver import Problem, System
from ..solver.elementary import expm1
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import constant, problem, square


@problem(revision=1, size=square, later=("start",))
def exponential(rng: np.random.Generator, m: int, start: float = 0.5) -> Problem:
    """fᵢ = (exp(xᵢ − 1) − 1)², in m unknowns: the paper's Problem 1.

    rng: not used, as nothing is random.
    m: how many equations.
    start: every entry of x₀.

    >>> dk.problems.exponential(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), constant(m, start), np.ones(m))


@inline
def residual(i: int, x: Array) -> float:
    excess = expm1(x[i] - 1.0)
    return excess * excess


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int], tuple[float]]:
    excess = expm1(x[i] - 1.0)
    return (i,), (2.0 * excess * (excess + 1.0),)
