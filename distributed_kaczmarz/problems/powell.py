"""The chained Powell singular function: Problem 2 of Zhang, Bao, Li and Wang (2022).

Rows come in groups of four. Group k works on a, b, c, d = x[2k : 2k + 4], and so overlaps the next:

    a + 10b − 11,    √5 (c − d),    (b − 2c + 1)²,    √10 (a − d)².

The root is all ones. Each row is a function of one linear form in two unknowns,

    u = x[first] + weight · x[second] + constant,    f = (linear + quadratic · u) · u.

Tables of those numbers take the place of four branches, which the processor would mispredict, as the methods
draw their rows at random.
"""

import math

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant_start, problem

# Each has an entry for each of a group's four rows. The offsets are unsigned, which spares numba its test for
# a negative index.
_FIRST_OFFSET = np.array([0, 2, 1, 0], np.uint64)
_SECOND_OFFSET = np.array([1, 3, 2, 3], np.uint64)
_WEIGHT = np.array([10.0, -1.0, -2.0, -1.0])
_CONSTANT = np.array([-11.0, 0.0, 1.0, 0.0])
_LINEAR = np.array([1.0, math.sqrt(5), 0.0, 0.0])
_QUADRATIC = np.array([0.0, 0.0, 1.0, math.sqrt(10)])


def _size(m: int) -> Size:
    count = whole_number("m", m, 4)
    if count % 4 != 0:
        raise InputError(f"powell needs m to be a multiple of 4, not {m}.")
    return Size(m=count, n=count // 2 + 2)


@problem(revision=1, size=_size, later=("start",))
def powell(rng: np.random.Generator, m: int, start: float = 0.5) -> Problem:
    """The chained Powell singular function, m equations in m/2 + 2 unknowns: the paper's Problem 2.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations, a multiple of 4.
    start : float, optional
        The value of every entry of x₀.

    Returns
    -------
    Problem
        The system, its start and its solution.

    References
    ----------
    Feiyu Zhang, Wendi Bao, Weiguo Li and Qin Wang, "On sampling Kaczmarz-Motzkin methods for solving
    large-scale nonlinear systems" (2022).

    Examples
    --------
    >>> dk.problems.powell(None, m=8).system
    <System of 8 equations in 6 unknowns>
    """
    n = _size(m).n
    return Problem(System(m, n, residual, gradient), constant_start(n, start), solution=np.ones(n))


@inline
def _linear_form(row: int, x: Array) -> tuple[int, int, int, float]:
    """Return a row's position in its group, the columns of its two unknowns, and the value of its form u."""
    position = row & 3
    group_start = np.uint64(2 * (row >> 2))
    first = group_start + _FIRST_OFFSET[position]
    second = group_start + _SECOND_OFFSET[position]
    u = x[first] + _WEIGHT[position] * x[second] + _CONSTANT[position]
    return position, first, second, u


@inline
def residual(row: int, x: Array) -> float:
    position, _, _, u = _linear_form(row, x)
    return float((_LINEAR[position] + _QUADRATIC[position] * u) * u)


@inline
def gradient(row: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    """Return the two nonzero entries of the row's gradient, as (columns, values)."""
    position, first, second, u = _linear_form(row, x)
    df_du = _LINEAR[position] + 2.0 * _QUADRATIC[position] * u
    return (first, second), (df_du, df_du * _WEIGHT[position])
