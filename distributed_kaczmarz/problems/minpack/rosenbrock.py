"""Function 1 of Moré, Garbow and Hillstrom (1981), and their 21 for more unknowns.

Each pair (a, b) has two rows:

10 (a² − b),    a − 1.
"""

import numpy as np

from ...errors import InputError
from ...solver import Problem, System
from ...solver.inputs.checks import whole_number
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import Size, problem, scaled, square


def _size(m: int = 2) -> Size:
    if whole_number("m", m, 2) % 2:
        raise InputError(f"rosenbrock needs m to be even, not {m}.")
    return square(m)


@problem(revision=1, size=_size)
def rosenbrock(rng: np.random.Generator, m: int = 2, factor: float = 1.0) -> Problem:
    """Rosenbrock's valley, once for each pair of m unknowns, from (−1.2, 1). Its root is all ones.

    rng: not used, as nothing is random.
    m: how many equations and unknowns, an even number.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.rosenbrock(None, m=4, factor=10).x0
    array([-12.,  10., -12.,  10.])
    """
    m = _size(m).m
    return Problem(System(m, m, residual, gradient), scaled(np.tile([-1.2, 1], m // 2), factor), np.ones(m))


@inline
def residual(i: int, x: Array) -> float:
    return float(x[i - 1] - 1.0 if i & 1 else 10.0 * (x[i] ** 2 - x[i + 1]))


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    return ((i - 1, i), (1.0, 0.0)) if i & 1 else ((i, i + 1), (20.0 * x[i], -10.0))
