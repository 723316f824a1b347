"""Random linear systems Ax = b, and the errors that can be added to any right-hand side.

    linear               A and x* are standard normal, and b = Ax*
    linear_on_simplex    A is uniform on [0, 1], and x* on the simplex (Gower, Lorenz and Winkler, arXiv
                         2303.08549)

A seed must give the same system on every processor. So products go through `Matrix.matvec`, and sums through
`math.fsum`, and never through BLAS. The order of the draws must not change either.
"""

import math

import numpy as np

from ..errors import InputError
from ..solver import Problem, Simplex, System
from ..solver.inputs.checks import real_number, whole_number
from ..solver.linalg.vectors import Array, aligned_zeros
from ..solver.systems.matrices import Matrix
from .catalogue import ROW_PADDING, Size, constant_start, problem, uniform_on_simplex


def _size(m: int, n: int, noise: float = 0.0, corrupt: float = 0.0, nonzeros: int | None = None) -> Size:
    m = whole_number("m", m, 1)
    n = whole_number("n", n, 1)
    check_errors(noise, corrupt)
    if nonzeros is not None:
        whole_number("nonzeros", nonzeros, 1, n)
    return Size(m, n, stored=m * (n + ROW_PADDING))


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

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of A, of the solution x*, and of the errors.
    m, n : int
        The numbers of equations and unknowns.
    start : float, optional
        The value of every entry of x₀.
    noise : float, optional
        ‖e‖ / ‖Ax*‖, for a Gaussian vector e that is added to b.
    corrupt : float, optional
        The fraction of b's entries that are also wrong by 1 to 10 times the largest of |Ax*|.
    nonzeros : int, optional
        How many entries of x* are not 0. By default, all.

    Returns
    -------
    Problem
        The system and its start. The stated solution is x*, even if b has errors.

    Examples
    --------
    >>> dk.problems.linear(np.random.default_rng(0), m=30, n=10).system
    <System of 30 equations in 10 unknowns>
    """
    m, n, _ = _size(m, n, noise, corrupt, nonzeros)
    A = aligned_zeros(m, n)
    for row in A:  # A has gaps between its rows, and NumPy draws only into a contiguous array
        rng.standard_normal(out=row)
    matrix = Matrix("A", A)

    solution = rng.standard_normal(n)
    if nonzeros is not None:
        zeros = rng.choice(n, n - int(nonzeros), replace=False)
        solution[zeros] = 0.0

    b = add_errors(rng, matrix.matvec(solution), noise, corrupt)
    return Problem(System.linear(matrix, b), constant_start(n, start), solution)


@problem(revision=1, size=_size, solution=False)
def linear_on_simplex(rng: np.random.Generator, m: int, n: int) -> Problem:
    """Ax = b on the simplex, from its centre: the experiment of Gower, Lorenz and Winkler.

    A is uniform on [0, 1], and b = Ax* for an x* that is uniform on the simplex. A and b are then divided by
    ‖b‖, which makes ‖f‖ the relative residual.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of A and x*.
    m, n : int
        The numbers of equations and unknowns.

    Returns
    -------
    Problem
        The system, its start and the simplex. For m < n there are other solutions, so none is stated.

    References
    ----------
    Gower, Lorenz and Winkler, arXiv 2303.08549.

    Examples
    --------
    >>> dk.problems.linear_on_simplex(np.random.default_rng(0), m=20, n=50).constraints
    (<Simplex>,)
    """
    m, n, _ = _size(m, n)
    A = aligned_zeros(m, n)
    for row in A:
        rng.random(out=row)

    solution = uniform_on_simplex(rng, n)
    b = Matrix("A", A).matvec(solution)
    b_norm = math.sqrt(math.fsum(b * b))
    A /= b_norm
    centre = np.full(n, 1 / n)
    return Problem(System.linear(A, b / b_norm), centre, constraints=Simplex())


def check_errors(noise: float, corrupt: float) -> None:
    """Raise InputError unless these are valid arguments for `add_errors`."""
    real_number("noise", noise)
    if real_number("corrupt", corrupt) > 1:
        raise InputError(f"corrupt is a share of the rows, so it must be at most 1, not {corrupt!r}.")


def add_errors(rng: np.random.Generator, b: Array, noise: float, corrupt: float) -> Array:
    """Return a copy of b with Gaussian noise of length `noise` · ‖b‖, and a fraction `corrupt` of outliers.

    Nothing is drawn for an error that is 0.
    """
    b = b.copy()
    largest = np.abs(b).max()

    if noise and largest:
        direction = rng.standard_normal(len(b))
        # This is ‖b‖ / ‖direction‖, in units of b's largest entry so that no square overflows.
        norm_ratio = math.sqrt(math.fsum((b / largest) ** 2) / math.fsum(direction * direction))
        b += noise * largest * norm_ratio * direction

    outlier_count = round(corrupt * len(b))
    if outlier_count:
        magnitudes = largest * (1 + 9 * rng.random(outlier_count))
        signs = rng.choice([-1, 1], outlier_count)
        rows = rng.choice(len(b), outlier_count, replace=False)
        b[rows] += magnitudes * signs
    return b
