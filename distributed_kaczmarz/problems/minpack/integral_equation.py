"""Function 29 of Moré, Garbow and Hillstrom (1981). With h = 1 / (m + 1) and tᵢ = (i + 1) h:

fᵢ = xᵢ + h/2 Σⱼ min(tᵢ, tⱼ) (1 − max(tᵢ, tⱼ)) (xⱼ + tⱼ + 1)³.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import problem, scaled, square


@problem(revision=1, size=square, solution=False)
def integral_equation(rng: np.random.Generator, m: int, factor: float = 1.0) -> Problem:
    """The equation of `boundary_value` in integral form, with the same root. Dense and well conditioned.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 1 and 10.
    factor: multiplies x₀. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.integral_equation(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square(m).m
    t = np.arange(1, m + 1) / (m + 1)
    return Problem(System(m, m, residual, gradient, (t,)), scaled(t * (t - 1), factor))


@inline
def _weight(i: int, j: int, t: Array) -> float:
    return float(t[0] / 2 * min(t[i], t[j]) * (1.0 - max(t[i], t[j])))


@inline
def residual(i: int, x: Array, t: Array) -> float:
    total = 0.0
    for j in range(len(x)):
        total += _weight(i, j, t) * (x[j] + t[j] + 1.0) ** 3
    return float(x[i] + total)


@inline
def gradient(i: int, x: Array, t: Array) -> Array:
    row = np.empty(len(x))
    for j in range(len(x)):
        row[j] = 3.0 * _weight(i, j, t) * (x[j] + t[j] + 1.0) ** 2
    row[i] += 1.0
    return row
