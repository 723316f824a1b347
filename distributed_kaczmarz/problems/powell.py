"""Problem 2 of Zhang, Bao, Li and Wang (2022). Rows come in fours, on a, b, c, d = x[2k : 2k + 4]:

    a + 10b − 11,    √5 (c − d),    (b − 2c + 1)²,    √10 (a − d)².

Each is a scale times a linear form in two unknowns, or times its square. Tables of the four
coefficients take the place of branches, which random rows would mispredict.
"""

import math

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant, problem

_FIRST, _SECOND = np.array([0, 2, 1, 0], np.uint64), np.array([1, 3, 2, 3], np.uint64)
_FACTOR, _CONSTANT = np.array([10.0, -1.0, -2.0, -1.0]), np.array([-11.0, 0.0, 1.0, 0.0])
_LINEAR, _QUADRATIC = np.array([1.0, math.sqrt(5), 0.0, 0.0]), np.array([0.0, 0.0, 1.0, math.sqrt(10)])


def _size(m: int) -> Size:
    if whole_number("m", m, 4) % 4:
        raise InputError(f"powell needs m to be a multiple of 4, not {m}.")
    return Size(int(m), int(m) // 2 + 2)


@problem(revision=1, size=_size, later=("start",))
def powell(rng: np.random.Generator, m: int, start: float = 0.5) -> Problem:
    """The chained Powell singular function, m equations in m/2 + 2 unknowns: the paper's Problem 2.

    rng: not used, as nothing is random.
    m: how many equations, a multiple of 4.
    start: every entry of x₀.

    >>> dk.problems.powell(None, m=8).system
    <System of 8 equations in 6 unknowns>
    """
    n = _size(m).n
    return Problem(System(m, n, residual, gradient), constant(n, start), np.ones(n))


@inline
def _form(row: int, x: Array) -> tuple[int, int, int, float]:
    kind, start = row & 3, np.uint64(2 * (row >> 2))
    first, second = start + _FIRST[kind], start + _SECOND[kind]
    return kind, first, second, x[first] + _FACTOR[kind] * x[second] + _CONSTANT[kind]


@inline
def residual(row: int, x: Array) -> float:
    kind, _, _, form = _form(row, x)
    return float((_LINEAR[kind] + _QUADRATIC[kind] * form) * form)


@inline
def gradient(row: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    kind, first, second, form = _form(row, x)
    slope = _LINEAR[kind] + 2.0 * _QUADRATIC[kind] * form
    return (first, second), (slope, slope * _FACTOR[kind])
