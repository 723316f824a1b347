"""The chained serpentine. Each unknown but the last has two rows:

10 (2xₖ / (1 + xₖ²) − xₖ₊₁),    xₖ − 1.
"""

import numpy as np

from ..solver import Problem, System
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array
from ..solver.native import inline
from .catalogue import Size, constant, problem


def _size(n: int) -> Size:
    n = whole_number("n", n, 2)
    return Size(2 * n - 2, n)


@problem(revision=1, size=_size)
def serpentine(rng: np.random.Generator, n: int, start: float = 0.5) -> Problem:
    """The chained serpentine, 2n − 2 equations in n unknowns. Sparse, with its root at all ones.

    rng: not used, as nothing is random.
    n: how many unknowns.
    start: every entry of x₀.

    >>> dk.problems.serpentine(None, n=10).system
    <System of 18 equations in 10 unknowns>
    """
    m, n, _ = _size(n)
    return Problem(System(m, n, residual, gradient), constant(n, start), np.ones(n))


@inline
def residual(i: int, x: Array) -> float:
    k = i >> 1
    return float(x[k] - 1.0 if i & 1 else 10.0 * (2.0 * x[k] / (1.0 + x[k] ** 2) - x[k + 1]))


@inline
def gradient(i: int, x: Array) -> tuple[tuple[int, int], tuple[float, float]]:
    k = i >> 1
    return (k, k + 1), (1.0, 0.0) if i & 1 else (20.0 * (1.0 - x[k] ** 2) / (1.0 + x[k] ** 2) ** 2, -10.0)
