"""Fletcher's Chebyquad function, number 35 of Moré, Garbow and Hillstrom (1981).

It asks for m nodes in [0, 1] at which a quadrature rule with equal weights is exact for polynomials up to
degree m. With Tₖ the Chebyshev polynomial of degree k = i + 1, row i is

    fᵢ = (1/m) Σⱼ Tₖ(2xⱼ − 1) − ∫₀¹ Tₖ(2t − 1) dt.

The integral is 0 for odd k, and −1 / (k² − 1) for even k. The derivative of Tₖ is k Uₖ₋₁, where U is the
Chebyshev polynomial of the second kind.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scale_start, square_size

_FIRST_KIND = 1
_SECOND_KIND = 2


@problem(revision=1, size=square_size, solution=False)
def chebyquad(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """Fletcher's Chebyquad: the nodes of Chebyshev's quadrature. It has a root only for m ≤ 7 and m = 9.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 5 to 9.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 35.

    Examples
    --------
    >>> dk.problems.chebyquad(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    x0 = scale_start(np.arange(1, m + 1) / (m + 1), factor)
    return Problem(System(m, m, residual, gradient), x0)


@inline
def _chebyshev(degree: int, y: float, kind: int) -> float:
    """Evaluate a Chebyshev polynomial at y. The two kinds share a recurrence, from T₁ = y or U₁ = 2y."""
    value = 1.0
    following = kind * y
    for _ in range(degree):
        previous = value
        value = following
        following = 2.0 * y * value - previous
    return value


@inline
def residual(i: int, x: Array) -> float:
    degree = i + 1
    total = 0.0
    for node in x:
        total += _chebyshev(degree, 2.0 * node - 1.0, _FIRST_KIND)
    integral = -1.0 / (degree * degree - 1) if degree % 2 == 0 else 0.0
    return total / len(x) - integral


@inline
def gradient(i: int, x: Array) -> Array:
    degree = i + 1
    row = np.empty(len(x))
    for j in range(len(x)):
        row[j] = 2.0 * degree / len(x) * _chebyshev(degree - 1, 2.0 * x[j] - 1.0, _SECOND_KIND)
    return row
