"""Function 20 of Moré, Garbow and Hillstrom (1981), as MINPACK makes a square system of it.

With p(t) = Σ xₖ tᵏ, f is half the gradient of

    Σ (p′(t) − p(t)² − 1)² + x₀² + (x₁ − x₀² − 1)²,    summed over t = 1/29, 2/29, …, 1.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.inputs.checks import whole_number
from ...solver.linalg.vectors import Array, add, dot
from ...solver.native import inline
from ..catalogue import Size, constant, problem, scaled, square


def _size(m: int) -> Size:
    return square(whole_number("m", m, 2))


@problem(revision=1, size=_size, solution=False)
def watson(rng: np.random.Generator, m: int, start: float = 0.0, factor: float = 1.0) -> Problem:
    """Watson's fit of a polynomial to a differential equation. Dense and ill-conditioned.

    rng: not used, as nothing is random.
    m: how many equations and unknowns. MINPACK's tests take 6 and 9.
    start: every entry of x₀.
    factor: multiplies x₀, or takes its place if that is 0. MINPACK's tests take 1, 10 and 100.

    >>> dk.problems.watson(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = _size(m).m
    powers, slopes = np.vander(np.arange(1, 30) / 29, m, increasing=True), np.zeros((29, m))
    slopes[:, 1:] = np.arange(1, m) * powers[:, :-1]
    return Problem(System(m, m, residual, gradient, (powers, slopes)), scaled(constant(m, start), factor))


@inline
def residual(i: int, x: Array, powers: Array, slopes: Array) -> float:
    last = x[1] - x[0] ** 2 - 1.0
    total = x[0] * (1.0 - 2.0 * last) if i == 0 else last if i == 1 else 0.0
    for t in range(len(powers)):
        p = dot(x, powers[t])
        total += (dot(x, slopes[t]) - p * p - 1.0) * (slopes[t, i] - 2.0 * p * powers[t, i])
    return float(total)


@inline
def gradient(i: int, x: Array, powers: Array, slopes: Array) -> Array:
    row = np.zeros(len(x))
    if i == 0:
        row[0], row[1] = 3.0 - 2.0 * x[1] + 6.0 * x[0] ** 2, -2.0 * x[0]
    elif i == 1:
        row[0], row[1] = -2.0 * x[0], 1.0
    for t in range(len(powers)):
        p = dot(x, powers[t])
        misfit, change = dot(x, slopes[t]) - p * p - 1.0, slopes[t, i] - 2.0 * p * powers[t, i]
        add(row, change, slopes[t])
        add(row, -2.0 * (p * change + misfit * powers[t, i]), powers[t])
    return row
