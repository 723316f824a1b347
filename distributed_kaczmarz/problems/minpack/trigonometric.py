"""Spedicato's trigonometric function, number 26 of Moré, Garbow and Hillstrom (1981).

With indices from 0:

    fᵢ = Σⱼ (1 − cos xⱼ) + (i + 1) (1 − cos xᵢ) − sin xᵢ.

The sines and cosines are the package's own, which give the same bits on every processor.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.elementary import sin_cos
from ...solver.linalg.vectors import Array
from ...solver.native import inline
from ..catalogue import constant_start, problem, scale_start, square_size


@problem(revision=1, size=square_size, solution=False)
def trigonometric(
    rng: np.random.Generator, m: int, start: float | None = None, factor: float = 1.0
) -> Problem:
    """Spedicato's trigonometric function, from 1/m. Dense, with many roots and local minima of ‖f‖.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 10.
    start : float, optional
        The value of every entry of x₀, by default 1/m.
    factor : float, optional
        A factor on x₀. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 26.

    Examples
    --------
    >>> dk.problems.trigonometric(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = square_size(m).m
    if start is None:
        start = 1 / m
    x0 = scale_start(constant_start(m, start), factor)
    return Problem(System(m, m, residual, gradient), x0)


@inline
def residual(i: int, x: Array) -> float:
    total = 0.0
    for angle in x:
        _, cosine = sin_cos(angle)
        total += 1.0 - cosine
    sine, cosine = sin_cos(x[i])
    return float(total + (i + 1) * (1.0 - cosine) - sine)


@inline
def gradient(i: int, x: Array) -> Array:
    row = np.empty(len(x))
    for j in range(len(x)):
        sine, _ = sin_cos(x[j])
        row[j] = sine
    sine, cosine = sin_cos(x[i])
    row[i] = (i + 2) * sine - cosine
    return row
