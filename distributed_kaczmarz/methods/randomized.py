"""Randomized Kaczmarz methods: the Kaczmarz step, x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖², on a random row i.

They differ in the probability of row i:

    NURK          1 / m
    NRK           fᵢ² / ‖f‖², which changes with x, so every iteration evaluates all of f
    randomized    ‖aᵢ‖² / ‖A‖_F², for a linear system with rows aᵢ. An alias table makes each draw O(1)

NURK and NRK are two of the baselines of Zhang, Bao, Li and Wang (2022). `randomized` is the method of
Strohmer and Vershynin (2009).

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import numpy as np

from ..solver import System
from ..solver.bound_rules import Rule, Workspace
from ..solver.engine.run import Run
from ..solver.linalg.vectors import Array, argmax_abs, dot
from ..solver.method import Method, relaxed_kaczmarz_step
from ..solver.native import entry, inline
from ..solver.rules import Choice, uniform_row
from .catalogue import method
from .matrix_access import divide_or_zero, require_linear

# The table of Walker's alias method, which draws from a fixed discrete distribution. A uniformly drawn row i
# is kept with the probability in the first array, and is otherwise replaced by its alias in the second.
AliasTable = tuple[Array, Array]


@method(revision=1, iteration="single row")
def NURK(relaxation: float = 1.0) -> Method:
    """Step onto a uniformly drawn equation.

    This is nonlinear uniformly randomized Kaczmarz. With g = ∇fᵢ, the step is x ← x − fᵢ g / ‖g‖².

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems", where it is a baseline.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NURK()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(uniform_row), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1, iteration="single row")
def NRK(relaxation: float = 1.0) -> Method:
    """Evaluate all residuals, and step onto an equation drawn in proportion to its square.

    This is nonlinear randomized Kaczmarz. Row i has probability fᵢ² / ‖f‖². With g = ∇fᵢ, the step is
    x ← x − fᵢ g / ‖g‖².

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    Zhang, Bao, Li and Wang (2022), "On sampling Kaczmarz-Motzkin methods for solving large-scale nonlinear
    systems", where it is a baseline.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.NRK()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(weighted_by_square), step=relaxed_kaczmarz_step(relaxation))


@method(revision=1, iteration="single row")
def randomized(relaxation: float = 1.0) -> Method:
    """Step onto a row of a linear system, drawn in proportion to its squared length.

    Row i has probability ‖aᵢ‖² / ‖A‖_F², and the step is x ← x − (⟨aᵢ, x⟩ − bᵢ) aᵢ / ‖aᵢ‖². The system must
    come from `System.linear`.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    Strohmer and Vershynin (2009).

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.randomized()).x.round(6)
    array([1., 2.])
    """
    rows = Rule(weighted_by_length, Workspace(_alias_table))
    return Method(rows=rows, step=relaxed_kaczmarz_step(relaxation))


@method(revision=1, iteration="single row")
def rk(relaxation: float = 1.0) -> Method:
    """Build `randomized`, under its name in the literature: randomized Kaczmarz.

    Parameters
    ----------
    relaxation : float
        A positive factor on the Kaczmarz step.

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
    Strohmer and Vershynin (2009).

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.rk()).x.round(6)
    array([1., 2.])
    """
    return randomized(relaxation)


def _alias_table(system: System) -> AliasTable:
    """Return the table that draws the rows of a linear system in proportion to their squared norms."""
    matrix, _ = require_linear(system, "randomized (or rk)", "NURK")
    return _build_alias_table(matrix.norms)


@entry
def _build_alias_table(row_norms: Array) -> AliasTable:
    """Return the table for weights that are the squares of `row_norms`.

    The weights are scaled to a mean of 1. Each row whose weight is below 1 is then topped up from a donor
    with more, which becomes its alias. What is left of a row's own weight is its probability of being kept
    (Vose, 1991).
    """
    m = len(row_norms)
    weights = np.empty(m)
    aliases = np.arange(m)

    # Divide by the largest norm first, so that no square overflows.
    max_norm = row_norms[argmax_abs(row_norms)] if m else 0.0
    for i in range(m):
        weights[i] = divide_or_zero(row_norms[i], max_norm)
    scale = divide_or_zero(m, dot(weights, weights))
    for i in range(m):
        weights[i] *= weights[i] * scale

    donor = 0
    for first in range(m):
        i = first
        while weights[i] < 1.0 and aliases[i] == i:
            while donor < m and weights[donor] < 1.0:
                donor += 1
            if donor == m:  # the remaining rows are short of 1 by rounding alone, and stay their own aliases
                return weights, aliases
            aliases[i] = donor
            weights[donor] -= 1.0 - weights[i]
            i = donor  # which may now need topping up itself
    return weights, aliases


@inline
def weighted_by_length(run: Run, table: AliasTable) -> Choice:
    """Draw row i with probability ‖aᵢ‖² / ‖A‖_F², and return it with its residual."""
    keep_probabilities, aliases = table
    i = run.random_row()
    is_kept = run.random() < keep_probabilities[i]
    if not is_kept:
        i = aliases[i]
    return i, run.residual(i)


@inline
def weighted_by_square(run: Run) -> Choice:
    """Draw row i with probability fᵢ² / ‖f‖², and return it with its residual."""
    residuals = run.all_residuals()
    i = run.random_choice(residuals, squared=True)
    return i, residuals[i]
