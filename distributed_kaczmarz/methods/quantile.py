"""Kaczmarz's method for data with some corrupt rows, whose residuals stay large near the solution."""

import math
from functools import partial

import numpy as np

from ..errors import InputError
from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method, Rule
from ..solver.native import inline
from ..solver.rules import Choice, uniform_row
from .catalogue import fraction, method


@method(revision=1, later=("window",))
def quantile(q: float = 0.7, beta: int = 50, window: bool = False) -> Method:
    """Step onto a uniformly drawn equation, unless its residual is large among those of `beta` others.

    The step is skipped if |fᵢ| is above their q-quantile, which is the ⌈qβ⌉-th smallest. It needs many more
    equations than unknowns. With corrupt rows f has no root, so stop on `rse` or `max_iter`.

    q: above 0 and at most 1. Keep it well below the share of sound rows.
    beta: how many other rows to draw, each uniformly and on its own.
    window: compare with the residuals of the last `beta` iterations instead. An iteration then costs one
        residual, and not β + 1 (Haddock, Needell, Rebrova and Swartworth).

    >>> A, b = np.ones((9, 1)), [2, 2, 2, 2, 2, 2, 2, 2, 99]
    >>> dk.solve(dk.System.linear(A, b), [0], dk.methods.quantile(), max_iter=100).x
    array([2.])
    """
    beta = checks.whole_number("beta", beta, 1)
    if (share := fraction("q", q)) == 0:
        raise InputError(f"q must be above 0, not {q!r}.")
    rank = max(math.ceil(round(share * beta, 9)), 1)  # 0.14 · 50 is a little above 7
    if checks.flag("window", window):
        return Method(rows=Rule(unless_large_of_late, rank, partial(_window, beta)))
    return Method(rows=Rule(unless_large, rank, beta))


def _window(beta: int, m: int, n: int) -> Array:
    return np.empty(beta)


@inline
def unless_large(run: Run, rank: int, beta: int) -> Choice:
    """A residual of 0 makes the step do nothing."""
    (i, residual), smaller = uniform_row(run), 0
    for _ in range(beta):
        smaller += abs(uniform_row(run)[1]) < abs(residual)
    return i, 0.0 if smaller >= rank and abs(residual) < math.inf else residual


@inline
def unless_large_of_late(run: Run, rank: int, window: Array) -> Choice:
    """The window is a ring of magnitudes. It is first filled with draws at x₀."""
    for k in range(len(window) if run.iteration == 0 else 0):
        window[k] = abs(uniform_row(run)[1])
    (i, residual), smaller = uniform_row(run), 0
    for k in range(len(window)):
        smaller += window[k] < abs(residual)
    window[run.iteration % len(window)] = abs(residual)
    return i, 0.0 if smaller >= rank and abs(residual) < math.inf else residual
