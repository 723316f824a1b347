"""Function 35 of Moré, Garbow and Hillstrom (1981).

With Tₖ Chebyshev's polynomial on [0, 1], the rows for k = 1, …, m are

the mean of Tₖ(xⱼ) over j, less the integral of Tₖ.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=square, solution=False)
def chebyquad(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """Fletcher's Chebyquad: the nodes of Chebyshev's quadrature. It has a root only for m ≤ 7 and m = 9.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 5 to 9.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.chebyquad(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    return Problem(System(m, m, residual, gradient), scaled(np.arange(1, m + 1) / (m + 1), factor))


@inline
def _chebyshev(degree: int, y: float, kind: int) -> float:
    """The polynomial of the first or the second kind."""
    value, following = 1.0, kind * y
    for _ in range(degree):
        value, following = following, 2.0 * y * following - value
    return value


@inline
def residual(i: int, x: Array) -> float:
    total = 0.0
    for node in x:
        total += _chebyshev(i + 1, 2.0 * node - 1.0, 1)
    return total / len(x) + (1.0 / (i * (i + 2)) if i & 1 else 0.0)


@inline
def gradient(i: int, x: Array) -> Array:
    row = np.empty(len(x))
    for k in range(len(x)):
        row[k] = 2.0 * (i + 1) / len(x) * _chebyshev(i, 2.0 * x[k] - 1.0, 2)
    return row
