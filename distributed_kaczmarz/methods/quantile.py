"""Quantile Kaczmarz, for data in which some rows are corrupt.

Near the true solution the sound rows have small residuals, while those of the corrupt rows stay large. So the
method draws a row uniformly, and skips the Kaczmarz step if |fᵢ| is above the q-quantile of β others.

That quantile is the ⌈qβ⌉-th smallest magnitude, and ⌈qβ⌉ is called the rank. |fᵢ| is above it exactly when at
least `rank` of the others are smaller, so the rules count, and never sort.

A row rule skips the step by returning a residual of 0. It passes on a residual that is NaN or infinite, so
that the solve ends and reports it.

The windowed form is that of Haddock, Needell, Rebrova and Swartworth. The formulas are those in common use,
and have not been checked against the papers' own text.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import math
from functools import partial

import numpy as np

from ..errors import InputError
from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import inline
from ..solver.rules import Choice, uniform_row
from .catalogue import check_fraction, method


@method(revision=1, iteration="single row", later=("window",))
def quantile(q: float = 0.7, beta: int = 50, window: bool = False) -> Method:
    """Step onto a uniformly drawn equation, unless its residual is large among those of `beta` others.

    The Kaczmarz step is skipped if |fᵢ| is above the q-quantile of the others, which is the ⌈qβ⌉-th smallest.
    The method is for data with corrupt rows, and needs many more equations than unknowns. With corrupt rows
    f has no root, so stop on `rse` or `max_iter`.

    Parameters
    ----------
    q : float
        The quantile, above 0 and at most 1. Keep it well below the fraction of rows that are sound.
    beta : int
        How many other rows to draw, uniformly and independently. At least 1.
    window : bool
        Whether to compare with the residuals of the last `beta` iterations instead. An iteration then costs
        one residual, and not β + 1.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If a parameter is of the wrong type or out of range.

    References
    ----------
    Haddock, Needell, Rebrova and Swartworth give the windowed form. The formulas are those in common use, and
    have not been checked against a paper's own text.

    Examples
    --------
    >>> A, b = np.ones((9, 1)), [2, 2, 2, 2, 2, 2, 2, 2, 99]
    >>> dk.solve(dk.System.linear(A, b), [0], dk.methods.quantile(), max_iter=100).x
    array([2.])
    """
    beta = checks.whole_number("beta", beta, 1)
    fraction = check_fraction("q", q)
    if fraction == 0:
        raise InputError(f"q must be above 0, not {q!r}.")

    # In floating point 0.14 · 50 is a little above 7, so the product is rounded before it is rounded up.
    rank = max(math.ceil(round(fraction * beta, 9)), 1)
    if checks.flag("window", window):
        return Method(rows=Rule(unless_large_of_late, rank, partial(_window, beta)))
    return Method(rows=Rule(unless_large, rank, beta))


def _window(beta: int, m: int, n: int) -> Array:
    """Allocate the window for one solve. `Rule` passes the size of the system, which is not needed."""
    return np.empty(beta)


@inline
def unless_large(run: Run, rank: int, beta: int) -> Choice:
    """Draw a row, and skip it if at least `rank` of `beta` further draws have smaller residuals."""
    i, residual = uniform_row(run)
    magnitude = abs(residual)
    smaller_count = 0
    for _ in range(beta):
        _, other_residual = uniform_row(run)
        smaller_count += abs(other_residual) < magnitude

    if smaller_count >= rank and magnitude < math.inf:
        return i, 0.0
    return i, residual


@inline
def unless_large_of_late(run: Run, rank: int, window: Array) -> Choice:
    """Draw a row, and skip it if at least `rank` of the latest residuals were smaller.

    `window` is a ring buffer of their magnitudes. The first iteration fills it with draws at x₀.
    """
    if run.iteration == 0:
        for k in range(len(window)):
            _, other_residual = uniform_row(run)
            window[k] = abs(other_residual)

    i, residual = uniform_row(run)
    magnitude = abs(residual)
    smaller_count = 0
    for k in range(len(window)):
        smaller_count += window[k] < magnitude
    window[run.iteration % len(window)] = magnitude

    if smaller_count >= rank and magnitude < math.inf:
        return i, 0.0
    return i, residual
