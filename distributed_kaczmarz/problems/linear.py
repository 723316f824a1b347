"""Random linear systems, and errors for the right-hand side of any."""

import math

import numpy as np

from ..errors import InputError
from ..solver import Problem, Simplex, System
from ..solver.inputs.checks import real_number, whole_number
from ..solver.linalg.vectors import Array, aligned
from ..solver.systems.matrices import Matrix
from .catalogue import Size, constant, problem


def _size(m: int, n: int, noise: float = 0.0, corrupt: float = 0.0, nonzeros: int | None = None) -> Size:
    m, n = whole_number("m", m, 1), whole_number("n", n, 1)
    check_errors(noise, corrupt)
    whole_number("nonzeros", n if nonzeros is None else nonzeros, 1, n)
    return Size(m, n, stored=m * (n + 8))


@problem(revision=1, size=_size, later=("start", "noise", "corrupt", "nonzeros"))
def linear(
    rng: np.random.Generator,
    m: int,
    n: int,
    start: float = 0.0,
    noise: float = 0.0,
    corrupt: float = 0.0,
    nonzeros: int | None = None,
) -> Problem:
    """Ax = b, with A and the solution standard normal. Only for m ≥ n is that the one solution.

    rng: a NumPy generator, from which both are drawn.
    m, n: how many equations and unknowns.
    start: every entry of x₀.
    noise: ‖e‖ / ‖Ax*‖, for a Gaussian e that is added to b.
    corrupt: the share of b's entries that are also wrong by 1 to 10 times the largest of |Ax*|.
    nonzeros: how many entries of the solution x* are not 0. By default, all.

    >>> dk.problems.linear(np.random.default_rng(0), m=30, n=10).system
    <System of 30 equations in 10 unknowns>
    """
    n = _size(m, n, noise, corrupt, nonzeros).n
    A = aligned(int(m), n)
    for row in A:
        rng.standard_normal(out=row)
    solution, matrix = rng.standard_normal(n), Matrix("A", A)
    if nonzeros is not None:
        solution[rng.choice(n, n - int(nonzeros), replace=False)] = 0.0
    b = spoilt(rng, matrix.times(solution), noise, corrupt)
    return Problem(System.linear(matrix, b), constant(n, start), solution)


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


def check_errors(noise: float, corrupt: float) -> None:
    real_number("noise", noise)
    if real_number("corrupt", corrupt) > 1:
        raise InputError(f"corrupt is a share of the rows, so it must be at most 1, not {corrupt!r}.")


def spoilt(rng: np.random.Generator, b: Array, noise: float, corrupt: float) -> Array:
    """b with its errors. Where there are none, nothing is drawn."""
    b, peak = b.copy(), np.abs(b).max()
    if noise and peak:
        e = rng.standard_normal(len(b))
        b += noise * peak * math.sqrt(math.fsum((b / peak) ** 2) / math.fsum(e * e)) * e
    if count := round(corrupt * len(b)):
        sizes = peak * (1 + 9 * rng.random(count)) * rng.choice([-1, 1], count)
        b[rng.choice(len(b), count, replace=False)] += sizes
    return b
