"""The paper's random constraints, made to hold at a problem's known solution."""

from typing import Literal

import numpy as np

from ..errors import InputError, suggestion
from ..solver import Halfspaces, Hyperplanes, Problem
from ..solver.inputs.checks import whole_number
from ..solver.linalg.vectors import Array, aligned
from ..solver.systems.matrices import Matrix
from .catalogue import generator

Kind = Literal["equality", "inequality"]


def rows(k_c: int, kind: str = "equality", xi: float = 0.0) -> int:
    if kind not in ("equality", "inequality"):
        raise InputError(f'There is no kind "{kind}". {suggestion(kind, ["equality", "inequality"])}')
    if not isinstance(xi, int | float | np.floating) or not -np.inf < xi <= 1:
        raise InputError(f"xi must be a number, at most 1, not {xi!r}.")
    return whole_number("k_c", k_c, 1)


@generator(revision=1, rows=rows)
def gaussian(
    rng: np.random.Generator, problem: Problem, k_c: int, kind: Kind = "equality"
) -> Hyperplanes | Halfspaces:
    """k_c standard normal rows: Ax = Ax*, or Ax ≤ Ax* + |normal|.

    rng: a NumPy generator, from which they are drawn.
    problem: the `Problem` whose solution x* they hold.
    k_c: how many sets.
    kind: "equality" for hyperplanes, or "inequality" for halfspaces.

    >>> dk.problems.gaussian(np.random.default_rng(0), dk.problems.powell(None, 8), k_c=3)
    <3 Hyperplanes>
    """
    A = _blank(problem, rows(k_c, kind))
    for row in A:
        rng.standard_normal(out=row)
    return _sets(rng, problem, A, kind)


@generator(revision=1, rows=rows)
def uniform(
    rng: np.random.Generator, problem: Problem, k_c: int, xi: float, kind: Kind = "equality"
) -> Hyperplanes | Halfspaces:
    """k_c rows uniform on [xi, 1], more nearly parallel as xi nears 1: Ax = Ax*, or Ax ≤ Ax* + |normal|.

    rng: a NumPy generator, from which they are drawn.
    problem: the `Problem` whose solution x* they hold.
    k_c: how many sets.
    kind: "equality" for hyperplanes, or "inequality" for halfspaces.
    xi: the least entry, at most 1.

    >>> dk.problems.uniform(np.random.default_rng(0), dk.problems.powell(None, 8), k_c=3, xi=0.5)
    <3 Hyperplanes>
    """
    A = _blank(problem, rows(k_c, kind, xi))
    for row in A:
        rng.random(out=row)
        row *= 1 - xi
        row += xi
    return _sets(rng, problem, A, kind)


def _blank(problem: Problem, k_c: int) -> Array:
    if problem.solution is None:
        raise InputError("Random constraints are made to hold at the solution, but this problem states none.")
    return aligned(k_c, problem.system.n)


def _sets(rng: np.random.Generator, problem: Problem, A: Array, kind: str) -> Hyperplanes | Halfspaces:
    matrix = Matrix("A", A)
    b = matrix.times(problem.solution)
    if kind == "equality":
        return Hyperplanes(matrix, b)
    return Halfspaces(matrix, b + np.abs(rng.standard_normal(len(b))))
