"""Chandrasekhar's H-equation, discretised by the midpoint rule.

The form is that of Kelley, "Iterative Methods for Linear and Nonlinear Equations" (1995). With indices from
0, and μᵢ = (i + ½) / m:

    fᵢ = xᵢ − qᵢ,    qᵢ = 1 / (1 − c/(2m) Σⱼ μᵢ xⱼ / (μᵢ + μⱼ)).

Here μᵢ / (μᵢ + μⱼ) = (i + ½) / (i + j + 1). So no matrix is stored: row i is a slice, from entry i on, of the
one vector `weights` = (1, 1/2, 1/3, ...). `scale` is c/(2m).
"""

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.inputs.checks import real_number
from ..solver.linalg.vectors import Array, dot
from ..solver.native import inline
from .catalogue import Size, constant_start, problem, square_size


def _size(m: int, c: float = 0.9) -> Size:
    if real_number("c", c) > 1:
        raise InputError(f"chandrasekhar has a root only for c from 0 to 1, not {c}.")
    return square_size(m)


@problem(revision=1, size=_size, solution=False, later=("start",))
def chandrasekhar(rng: np.random.Generator, m: int, c: float = 0.9, start: float = 1.0) -> Problem:
    """Chandrasekhar's H-equation on m points, with albedo c. Dense, with no known solution.

    Parameters
    ----------
    rng : numpy.random.Generator or None
        Not used, as nothing is random.
    m : int
        The number of points, equations and unknowns.
    c : float, optional
        The albedo, from 0 to 1. The Jacobian at the root becomes singular at 1.
    start : float, optional
        The value of every entry of x₀. Papers on Kaczmarz methods mostly take 0.

    Returns
    -------
    Problem
        The system and its start, with no stated solution.

    References
    ----------
    Kelley, "Iterative Methods for Linear and Nonlinear Equations" (1995).

    Examples
    --------
    >>> dk.problems.chandrasekhar(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = _size(m, c).m
    weights = 1 / np.arange(1, 2 * m)
    scale = c / (2 * m)
    return Problem(System(m, m, residual, gradient, args=(weights, scale)), constant_start(m, start))


@inline
def _quotient(i: int, x: Array, weights: Array, scale: float) -> float:
    """Return qᵢ."""
    weighted_sum = dot(x, weights[i : i + len(x)])
    return float(1.0 / (1.0 - scale * (i + 0.5) * weighted_sum))


@inline
def residual(i: int, x: Array, weights: Array, scale: float) -> float:
    return float(x[i] - _quotient(i, x, weights, scale))


@inline
def gradient(i: int, x: Array, weights: Array, scale: float) -> Array:
    q = _quotient(i, x, weights, scale)
    row = -(q**2) * scale * (i + 0.5) * weights[i : i + len(x)]
    row[i] += 1.0
    return row
