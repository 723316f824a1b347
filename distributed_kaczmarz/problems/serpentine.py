"""The chained serpentine: problem 11 of Lukšan (1996), which is LUKSAN11 in the CUTEst collection.

Each unknown xₖ but the last has two rows, numbered 2k and 2k + 1:

    10 (2xₖ / (1 + xₖ²) − xₖ₊₁),    xₖ − 1.

The root is all ones.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant_start, problem


def _size(n: int) -> Size:
    n = whole_number("n", n, 2)
    return Size(m=2 * n - 2, n=n)


@problem(revision=1, size=_size)
def serpentine(rng: np.random.Generator, n: int, start: float = 0.5) -> Problem:
    """The chained serpentine, 2n − 2 equations in n unknowns. Sparse, with its root at all ones.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    n : int
        The number of unknowns, at least 2.
    start : float, optional
        The value of every entry of x₀.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Lukšan, Journal of Optimization Theory and Applications 89 (1996), 575-595, problem 11.

    Examples
    --------
    >>> dk.problems.serpentine(None, n=10).system
    <System of 18 equations in 10 unknowns>
    """
    m, n, _ = _size(n)
    return Problem(System(m, n, residual, gradient), constant_start(n, start), solution=np.ones(n))


@inline
def residual(i: int, x: Array) -> float:
    k = i // 2
    if i % 2 == 1:
        return float(x[k] - 1.0)
    return float(10.0 * (2.0 * x[k] / (1.0 + x[k] ** 2) - x[k + 1]))


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    """Return ∇fᵢ as (columns, values). An odd row is padded with a 0, as all need tuples of one length."""
    k = i // 2
    if i % 2 == 1:
        return (k, k + 1), (1.0, 0.0)
    return (k, k + 1), (20.0 * (1.0 - x[k] ** 2) / (1.0 + x[k] ** 2) ** 2, -10.0)
