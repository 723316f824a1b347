"""Kaczmarz's step on a random equation: two of the baselines of Zhang, Bao, Li and Wang (2022)."""

import math

from ..solver.engine.state import Run
from ..solver.linalg.vectors import dot, largest
from ..solver.method import Method, Rule, relaxed_kaczmarz_step
from ..solver.native import inline
from ..solver.rules import Choice, uniform_row
from .catalogue import method

_BLOCK = 256


@method(revision=1)
def NURK(relaxation: float = 1.0) -> Method:
    """Step onto a uniformly drawn equation.

    With g its gradient, x ← x − fᵢ g / ‖g‖².

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NURK()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(uniform_row), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def NRK(relaxation: float = 1.0) -> Method:
    """Evaluate all residuals, and step onto an equation drawn in proportion to its square.

    Row i has probability fᵢ² / ‖f‖². With g its gradient, x ← x − fᵢ g / ‖g‖².

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NRK()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(weighted_by_square), step=relaxed_kaczmarz_step(relaxation))


@inline
def weighted_by_square(run: Run) -> Choice:
    """Row i with probability fᵢ² / ‖f‖²."""
    residuals = run.all_residuals()
    total = dot(residuals, residuals)
    if not 1e-280 < total < math.inf:  # a root, a NaN, or squares out of range
        i = largest(residuals)
        return i, residuals[i]
    left, start = run.random() * total, 0
    while start + _BLOCK < run.m:  # whole blocks first, which go at the speed of a dot product
        block = residuals[start : start + _BLOCK]
        weight = dot(block, block)
        if weight > left:
            break
        left, start = left - weight, start + _BLOCK
    i = start
    while i + 1 < run.m and residuals[i] * residuals[i] <= left:
        left, i = left - residuals[i] * residuals[i], i + 1
    return i, residuals[i]
