"""Watson's function, number 20 of Moré, Garbow and Hillstrom (1981).

It fits the polynomial p(t) = Σₖ xₖ tᵏ to the differential equation p′ − p² = 1, with p(0) = 0, by minimising

    Σₜ r(t)² + x₀² + r(0)²,    r(t) = p′(t) − p(t)² − 1,    t = 1/29, 2/29, …, 1.

MINPACK makes a square system of that by taking f as half its gradient:

    fᵢ = Σₜ r(t) ∂r(t)/∂xᵢ + the terms at t = 0,    ∂r(t)/∂xᵢ = i tⁱ⁻¹ − 2 p(t) tⁱ.

Since r(0) = x₁ − x₀² − 1, the terms at 0 enter only the first two rows.
"""

import numpy as np

from ...solver import Problem, System
from ...solver.inputs.checks import whole_number
from ...solver.linalg.vectors import Array, add, dot
from ...solver.native import inline
from ..catalogue import Size, constant_start, problem, scale_start, square_size

_POINTS = 29


def _size(m: int) -> Size:
    return square_size(whole_number("m", m, 2))


@problem(revision=1, size=_size, solution=False)
def watson(rng: np.random.Generator, m: int, start: float = 0.0, factor: float = 1.0) -> Problem:
    """Watson's fit of a polynomial to a differential equation. Dense and ill-conditioned.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of equations and unknowns. MINPACK's tests take 6 and 9.
    start : float, optional
        The value of every entry of x₀.
    factor : float, optional
        A factor on x₀. If x₀ is 0, a factor other than 1 takes its place. MINPACK's tests take 1, 10 and 100.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Moré, Garbow and Hillstrom (1981), function 20.

    Examples
    --------
    >>> dk.problems.watson(None, m=6).system
    <System of 6 equations in 6 unknowns>
    """
    m = _size(m).m
    # Each table has a row for each t, and a column for each k. So p(t) and p′(t) are dot products with x.
    t = np.arange(1, _POINTS + 1) / _POINTS
    powers = np.vander(t, m, increasing=True)  # tᵏ
    derivatives = np.zeros((_POINTS, m))  # k tᵏ⁻¹
    derivatives[:, 1:] = np.arange(1, m) * powers[:, :-1]

    x0 = scale_start(constant_start(m, start), factor)
    return Problem(System(m, m, residual, gradient, args=(powers, derivatives)), x0)


@inline
def residual(i: int, x: Array, powers: Array, derivatives: Array) -> float:
    r_at_zero = x[1] - x[0] ** 2 - 1.0
    total = 0.0
    if i == 0:
        total = x[0] * (1.0 - 2.0 * r_at_zero)
    elif i == 1:
        total = r_at_zero

    for t in range(len(powers)):
        p = dot(x, powers[t])
        r = dot(x, derivatives[t]) - p * p - 1.0
        dr_dxi = derivatives[t, i] - 2.0 * p * powers[t, i]
        total += r * dr_dxi
    return float(total)


@inline
def gradient(i: int, x: Array, powers: Array, derivatives: Array) -> Array:
    row = np.zeros(len(x))
    if i == 0:
        row[0] = 3.0 - 2.0 * x[1] + 6.0 * x[0] ** 2
        row[1] = -2.0 * x[0]
    elif i == 1:
        row[0] = -2.0 * x[0]
        row[1] = 1.0

    for t in range(len(powers)):
        p = dot(x, powers[t])
        r = dot(x, derivatives[t]) - p * p - 1.0
        dr_dxi = derivatives[t, i] - 2.0 * p * powers[t, i]
        # The product rule gives a multiple of each table's row. `add(row, a, v)` is row += a v.
        add(row, dr_dxi, derivatives[t])
        add(row, -2.0 * (p * dr_dxi + r * powers[t, i]), powers[t])
    return row
