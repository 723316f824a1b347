"""Kaczmarz's step on a random equation, drawn uniformly, by its residual, or by its length.

NURK and NRK are two of the baselines of Zhang, Bao, Li and Wang (2022).
"""

import math

import numpy as np

from ..solver import System
from ..solver.engine.state import Run
from ..solver.linalg.vectors import Array, dot, largest
from ..solver.method import FromSystem, Method, Rule, relaxed_kaczmarz_step
from ..solver.native import INTS, REALS, Struct, entry, inline
from ..solver.rules import Choice, uniform_row
from .catalogue import method
from .linear_rows import linear_parts, over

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


@method(revision=1)
def randomized(relaxation: float = 1.0) -> Method:
    """Step onto a row of a linear system, drawn in proportion to its squared length.

    Row i has probability ‖aᵢ‖² / ‖A‖_F², and x ← x − (⟨aᵢ, x⟩ − bᵢ) aᵢ / ‖aᵢ‖².
    This is the rule of Strohmer and Vershynin (2009).

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.randomized()).x.round(6)
    array([1., 2.])
    """
    return Method(Rule(weighted_by_length, FromSystem(_alias_table)), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1)
def rk(relaxation: float = 1.0) -> Method:
    """Randomized Kaczmarz, the literature's name for `randomized`.

    relaxation: a factor on Kaczmarz's step.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.rk()).x.round(6)
    array([1., 2.])
    """
    return randomized(relaxation)


class AliasTable(Struct):
    """Walker's method: a uniformly drawn row is kept with its chance, or else gives way to its alias."""

    fields = {"chances": REALS, "aliases": INTS}  # noqa: RUF012


def _alias_table(system: System) -> AliasTable:
    chances, aliases = _pair_off(linear_parts(system, "randomized (or rk)", "NURK")[0].norms)
    return AliasTable(chances=chances, aliases=aliases)


@entry
def _pair_off(lengths: Array) -> tuple[Array, Array]:
    """Each row of less than the mean weight is topped up from one of more (Vose, 1991)."""
    m, chances, aliases = len(lengths), np.empty(len(lengths)), np.arange(len(lengths))
    longest = lengths[largest(lengths)] if m else 0.0
    for i in range(m):
        chances[i] = over(lengths[i], longest)
    scale = over(m, dot(chances, chances))
    for i in range(m):
        chances[i] *= chances[i] * scale
    donor = 0
    for first in range(m):
        i = first
        while chances[i] < 1.0 and aliases[i] == i:
            while donor < m and chances[donor] < 1.0:
                donor += 1
            if donor == m:  # the rest are short of 1 by rounding alone, and are their own aliases
                return chances, aliases
            aliases[i] = donor
            chances[donor] -= 1.0 - chances[i]
            i = donor  # which may now need topping up itself
    return chances, aliases


@inline
def weighted_by_length(run: Run, table: AliasTable) -> Choice:
    i = run.random_row()
    i = i if run.random() < table.chances[i] else table.aliases[i]
    return i, run.residual(i)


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
