"""The random constraints of Zhang, Bao, Li and Wang (2022), made to hold at a problem's solution x*.

Each generator draws a matrix A of k_c rows, and each row gives one convex set:

    equality      the hyperplane ⟨aᵢ, x⟩ = ⟨aᵢ, x*⟩
    inequality    the halfspace ⟨aᵢ, x⟩ ≤ ⟨aᵢ, x*⟩ + |sᵢ|, where the slack sᵢ is standard normal
"""

from typing import Literal, get_args

import numpy as np

from ..errors import InputError, suggestion
from ..solver import Halfspaces, Hyperplanes, Problem
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array, aligned_zeros
from ..solver.systems.matrices import Matrix
from .catalogue import generator

Kind = Literal["equality", "inequality"]


def _count_rows(k_c: int, kind: str = "equality", xi: float = 0.0) -> int:
    """Check a generator's parameters, and return the number of sets that it will make."""
    if kind not in get_args(Kind):
        raise InputError(f'There is no kind "{kind}". {suggestion(kind, get_args(Kind))}')
    if not isinstance(xi, int | float | np.floating) or not -np.inf < xi <= 1:
        raise InputError(f"xi must be a number, at most 1, not {xi!r}.")
    return whole_number("k_c", k_c, 1)


@generator(revision=1, rows=_count_rows)
def gaussian(
    rng: np.random.Generator, problem: Problem, k_c: int, kind: Kind = "equality"
) -> Hyperplanes | Halfspaces:
    """k_c standard normal rows: Ax = Ax*, or Ax ≤ Ax* + |normal|.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the rows, and of the slack of inequalities.
    problem : Problem
        The problem whose solution x* the sets are to hold.
    k_c : int
        The number of sets.
    kind : {"equality", "inequality"}, optional
        Whether the sets are hyperplanes or halfspaces.

    Returns
    -------
    Hyperplanes or Halfspaces
        The sets, to pass to `solve` as its constraints.

    Raises
    ------
    InputError
        If the problem states no solution.

    References
    ----------
    Feiyu Zhang, Wendi Bao, Weiguo Li and Qin Wang, "On sampling Kaczmarz-Motzkin methods for solving
    large-scale nonlinear systems" (2022).

    Examples
    --------
    >>> dk.problems.gaussian(np.random.default_rng(0), dk.problems.powell(None, 8), k_c=3)
    <3 Hyperplanes>
    """
    k_c = _count_rows(k_c, kind)
    solution = _require_solution(problem)
    A = aligned_zeros(k_c, problem.system.n)
    for row in A:  # A has gaps between its rows, and NumPy draws only into a contiguous array
        rng.standard_normal(out=row)
    return _sets_that_hold(rng, A, solution, kind)


@generator(revision=1, rows=_count_rows)
def uniform(
    rng: np.random.Generator, problem: Problem, k_c: int, xi: float, kind: Kind = "equality"
) -> Hyperplanes | Halfspaces:
    """k_c rows uniform on [xi, 1], more nearly parallel as xi nears 1: Ax = Ax*, or Ax ≤ Ax* + |normal|.

    Parameters
    ----------
    rng : numpy.random.Generator
        The source of the rows, and of the slack of inequalities.
    problem : Problem
        The problem whose solution x* the sets are to hold.
    k_c : int
        The number of sets.
    xi : float
        The lower end of the range of the entries, at most 1.
    kind : {"equality", "inequality"}, optional
        Whether the sets are hyperplanes or halfspaces.

    Returns
    -------
    Hyperplanes or Halfspaces
        The sets, to pass to `solve` as its constraints.

    Raises
    ------
    InputError
        If the problem states no solution.

    References
    ----------
    Feiyu Zhang, Wendi Bao, Weiguo Li and Qin Wang, "On sampling Kaczmarz-Motzkin methods for solving
    large-scale nonlinear systems" (2022).

    Examples
    --------
    >>> dk.problems.uniform(np.random.default_rng(0), dk.problems.powell(None, 8), k_c=3, xi=0.5)
    <3 Hyperplanes>
    """
    k_c = _count_rows(k_c, kind, xi)
    solution = _require_solution(problem)
    A = aligned_zeros(k_c, problem.system.n)
    for row in A:
        rng.random(out=row)
        row *= 1 - xi
        row += xi
    return _sets_that_hold(rng, A, solution, kind)


def _require_solution(problem: Problem) -> Array:
    if problem.solution is None:
        raise InputError("Random constraints are made to hold at the solution, but this problem states none.")
    return problem.solution


def _sets_that_hold(
    rng: np.random.Generator, A: Array, solution: Array, kind: Kind
) -> Hyperplanes | Halfspaces:
    """Return a hyperplane or a halfspace for each row of A, all of which contain the solution."""
    matrix = Matrix("A", A)
    b = matrix.matvec(solution)  # not by BLAS, whose last bits depend on the processor
    if kind == "equality":
        return Hyperplanes(matrix, b)
    slack = np.abs(rng.standard_normal(len(b)))
    return Halfspaces(matrix, b + slack)
