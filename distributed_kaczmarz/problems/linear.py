"""A random consistent linear system."""

import numpy as np

from ..solver import Problem, System
from ..solver.checks import whole_number
from ..solver.matrices import Matrix
from ..solver.vectors import aligned


def linear(rng: np.random.Generator, m: int, n: int) -> Problem:
    """Ax = b, with A and the solution standard normal. Only for m ≥ n is that the one solution."""
    n = unknowns(m, n)
    A = aligned(int(m), n)
    for row in A:
        rng.standard_normal(out=row)
    solution, matrix = rng.standard_normal(n), Matrix("A", A)
    return Problem(System.linear(matrix, matrix.times(solution)), np.zeros(n), solution)


def unknowns(m: int, n: int) -> int:
    whole_number("m", m, 1)
    return whole_number("n", n, 1)
