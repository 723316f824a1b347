"""Random consistent linear systems."""

import math

import numpy as np

from ..solver import Problem, Simplex, System
from ..solver.checks import whole_number
from ..solver.systems.matrices import Matrix
from ..solver.vectors import aligned
from .catalogue import Size, constant, problem


def _size(m: int, n: int) -> Size:
    m, n = whole_number("m", m, 1), whole_number("n", n, 1)
    return Size(m, n, stored=m * (n + 8))


@problem(revision=1, size=_size, later=("start",))
def linear(rng: np.random.Generator, m: int, n: int, start: float = 0.0) -> Problem:
    """Ax = b, with A and the solution standard normal. Only for m ≥ n is that the one solution.

    rng: a NumPy generator, from which both are drawn.
    m, n: how many equations and unknowns.
    start: every entry of x₀.

    >>> dk.problems.linear(np.random.default_rng(0), m=30, n=10).system
    <System of 30 equations in 10 unknowns>
    """
    n = _size(m, n).n
    A = aligned(int(m), n)
    for row in A:
        rng.standard_normal(out=row)
    solution, matrix = rng.standard_normal(n), Matrix("A", A)
    return Problem(System.linear(matrix, matrix.times(solution)), constant(n, start), solution)


@problem(revision=1, size=_size, solution=False)
def linear_on_simplex(rng: np.random.Generator, m: int, n: int) -> Problem:
    """Ax = b on the simplex, from its centre: the experiment of Gower, Lorenz and Winkler.

    A is uniform on [0, 1], and b = Ax* for an x* that is uniform on the simplex. For m < n there are other
    solutions, so none is stated. A and b are divided by ‖b‖, which makes ‖f‖ the relative residual.

    rng: a NumPy generator, from which A and x* are drawn.
    m, n: how many equations and unknowns.

    >>> dk.problems.linear_on_simplex(np.random.default_rng(0), m=20, n=50).constraints
    (<Simplex>,)
    """
    n = _size(m, n).n
    A = aligned(int(m), n)
    for row in A:
        rng.random(out=row)
    point = np.diff(np.sort(rng.random(n - 1)), prepend=0.0, append=1.0)  # the gaps between uniform cuts
    b = Matrix("A", A).times(point)
    length = math.sqrt(math.fsum(b * b))
    A /= length
    return Problem(System.linear(A, b / length), np.full(n, 1 / n), constraints=Simplex())
