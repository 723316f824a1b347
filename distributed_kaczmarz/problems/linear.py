"""A random consistent linear system."""

import numpy as np

from ..solver import Problem, System
from ..solver.checks import whole_number
from ..solver.systems.matrices import Matrix
from ..solver.vectors import aligned
from .catalogue import Size, problem


def _size(m: int, n: int) -> Size:
    m, n = whole_number("m", m, 1), whole_number("n", n, 1)
    return Size(m, n, stored=m * (n + 8))


@problem(revision=1, size=_size)
def linear(rng: np.random.Generator, m: int, n: int) -> Problem:
    """Ax = b, with A and the solution standard normal. Only for m ≥ n is that the one solution.

    rng: a NumPy generator, from which both are drawn.
    m, n: how many equations and unknowns.

    >>> dk.problems.linear(np.random.default_rng(0), m=30, n=10).system
    <System of 30 equations in 10 unknowns>
    """
    n = _size(m, n).n
    A = aligned(int(m), n)
    for row in A:
        rng.standard_normal(out=row)
    solution, matrix = rng.standard_normal(n), Matrix("A", A)
    return Problem(System.linear(matrix, matrix.times(solution)), np.zeros(n), solution)
