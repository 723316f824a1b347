"""Chandrasekhar's H-equation by the midpoint rule, as in Kelley, "Iterative Methods for Linear and
Nonlinear Equations" (1995). With μᵢ = (i + ½) / m:

    fᵢ = xᵢ − 1 / (1 − c/(2m) Σⱼ μᵢ xⱼ / (μᵢ + μⱼ)).

The weight 1 / (μᵢ + μⱼ) depends on i + j alone, so the dense rows are slices of one vector.
"""

import numpy as np

from ..errors import InputError
from ..solver import Problem, System
from ..solver.inputs.checks import real_number
from ..solver.linalg.vectors import Array, dot
from ..solver.native import inline
from .catalogue import Size, constant, problem, square


def _size(m: int, c: float = 0.9) -> Size:
    if real_number("c", c) > 1:
        raise InputError(f"chandrasekhar has a root only for c from 0 to 1, not {c}.")
    return square(m)


@problem(revision=1, size=_size, solution=False, later=("start",))
def chandrasekhar(rng: np.random.Generator, m: int, c: float = 0.9, start: float = 1.0) -> Problem:
    """Chandrasekhar's H-equation on m points, with albedo c. Dense, with no known solution.

    rng: not used, as nothing is random.
    m: how many points, equations and unknowns.
    c: from 0 to 1. The Jacobian at the root becomes singular at 1.
    start: every entry of x₀. Papers on Kaczmarz's methods mostly take 0.

    >>> dk.problems.chandrasekhar(None, m=10).system
    <System of 10 equations in 10 unknowns>
    """
    m = _size(m, c).m
    system = System(m, m, residual, gradient, (1 / np.arange(1, 2 * m), c / (2 * m)))
    return Problem(system, constant(m, start))


@inline
def _quotient(i: int, x: Array, weights: Array, scale: float) -> float:
    return float(1.0 / (1.0 - scale * (i + 0.5) * dot(x, weights[i : i + len(x)])))


@inline
def residual(i: int, x: Array, weights: Array, scale: float) -> float:
    return float(x[i] - _quotient(i, x, weights, scale))


@inline
def gradient(i: int, x: Array, weights: Array, scale: float) -> Array:
    row = -(_quotient(i, x, weights, scale) ** 2) * scale * (i + 0.5) * weights[i : i + len(x)]
    row[i] += 1.0
    return row
