"""Real phase retrieval: fᵢ = ⟨aᵢ, x⟩² − bᵢ, where bᵢ = ⟨aᵢ, x*⟩² with standard normal aᵢ and x*.

The start is the spectral one: the leading eigenvector of Σ bᵢ aᵢaᵢᵀ, scaled to the length √mean(b).
"""

import math

import numpy as np

from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array, add, dot, norm, squared_distance
from ..solver.native import entry, inline
from ..solver.systems.matrices import Matrix
from .catalogue import Size, problem

_MOST_POWERS = 2000


def _size(m: int, n: int) -> Size:
    m, n = whole_number("m", m, 1), whole_number("n", n, 1)
    return Size(m, n, stored=m * n)


@problem(revision=1, size=_size)
def phase_retrieval(rng: np.random.Generator, m: int, n: int) -> Problem:
    """Find x from the squares of m Gaussian measurements. Dense, with the spectral start.

    Both x* and −x* are roots. The stated solution is the one nearer to the start.

    rng: a NumPy generator, from which the measurements and x* are drawn.
    m, n: how many equations and unknowns. Recovery is likely from about m = 4n.

    >>> dk.solve(dk.problems.phase_retrieval(np.random.default_rng(0), m=200, n=20), rse=1e-12).success
    True
    """
    m, n, _ = _size(m, n)
    A, solution = rng.standard_normal((m, n)), rng.standard_normal(n)
    b = Matrix("A", A).times(solution) ** 2
    x0 = math.sqrt(math.fsum(b) / m) * _leading_eigenvector(A, b, rng.standard_normal(n))
    side = math.copysign(1.0, math.fsum(x0 * solution))
    return Problem(System(m, n, residual, gradient, (A, b)), side * x0, solution)


@entry
def _leading_eigenvector(A: Array, b: Array, v: Array) -> Array:
    """By powers, as LAPACK's rounding depends on the processor."""
    for _ in range(_MOST_POWERS):
        previous, v = v, np.zeros(len(v))
        for i in range(len(b)):
            add(v, b[i] * dot(previous, A[i]), A[i])
        v /= norm(v)
        if squared_distance(v, previous) < 1e-24:
            break
    return v


@inline
def residual(i: int, x: Array, A: Array, b: Array) -> float:
    return float(dot(x, A[i]) ** 2 - b[i])


@inline
def gradient(i: int, x: Array, A: Array, b: Array) -> Array:
    return 2.0 * dot(x, A[i]) * A[i]
