"""Rosenbrock's function, number 1 of Moré, Garbow and Hillstrom (1981), and its extension, number 21.

Each pair of unknowns a, b = x[2k : 2k + 2] has two rows of its own, numbered 2k and 2k + 1:

    10 (a² − b),    a − 1.
"""

import numpy as np

from ...errors import InputError
from ...solver import Problem, System
from ...solver.inputs.checks import whole_number
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import Size, problem, scale_start, square_size


def _size(m: int = 2) -> Size:
    if whole_number("m", m, 2) % 2 != 0:
        raise InputError(f"rosenbrock needs m to be even, not {m}.")
    return square_size(m)


@problem(revision=1, size=_size)
def rosenbrock(rng: np.random.Generator, m: int = 2, factor: float = 1.0) -> Problem:
    """Rosenbrock's valley, once for each pair of m unknowns, from (−1.2, 1). Its root is all ones.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int, optional
        The number of equations and unknowns, which must be even.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 1, and for m > 2 function 21.

    Examples
    --------
    >>> dk.problems.rosenbrock(None, m=4, factor=10).x0
    array([-12.,  10., -12.,  10.])
    """
    m = _size(m).m
    x0 = scale_start(np.tile([-1.2, 1], m // 2), factor)
    return Problem(System(m, m, residual, gradient), x0, solution=np.ones(m))


@inline
def residual(i: int, x: Array) -> float:
    if i % 2 == 1:
        return float(x[i - 1] - 1.0)
    return float(10.0 * (x[i] ** 2 - x[i + 1]))


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    """Return the derivatives by the row's a and b, as (columns, values)."""
    if i % 2 == 1:
        return (i - 1, i), (1.0, 0.0)
    return (i, i + 1), (20.0 * x[i], -10.0)
