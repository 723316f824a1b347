"""The simultaneous methods of tomography, which use all the rows of a linear system Ax = b in every step.

With a relaxation ω and diagonal matrices T and M, the step is

    x ← x + ω T Aᵀ M (b − Ax).

It is a scaled gradient step on the least-squares problem with the row weights M. The two methods are

    SIRT       Mᵢ = 1 / Σⱼ |aᵢⱼ|    Tⱼ = 1 / Σᵢ |aᵢⱼ|
    Cimmino    Mᵢ = 1 / ‖aᵢ‖²       Tⱼ = 1 / m

A row or column of zeros gets the weight 0. The second method is that of Cimmino (1938). The formulas are
those in common use, and have not been checked against the papers' own text.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import numpy as np

from ..solver import System
from ..solver.bound_rules import FromSystem, Rule, Workspace
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.linalg.row_matrix import RowMatrix, get_row
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import entry, inline
from .catalogue import method
from .matrix_access import divide_or_zero, require_linear

# The two factors of each 1 / Mᵢ, which are kept apart because ‖aᵢ‖² could overflow; each 1 / Tⱼ; and working
# space for the direction.
DiagonalWeights = tuple[Array, Array, Array, Array]


@method(revision=1)
def sirt(relaxation: float = 1.0) -> Method:
    """Step on all rows of a linear system at once, by the simultaneous iterative reconstruction technique.

    The step is x ← x + ω T Aᵀ M (b − Ax). The diagonal matrix M holds the inverse sums of the magnitudes in
    the rows of A, and T those of its columns. Where there is no root, x tends to the least-squares fit with
    the weights M. The system must come from `System.linear`.

    Parameters
    ----------
    relaxation : float
        The factor ω, above 0. The method converges for any below 2.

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
    The formula is the one in common use, under the name SIRT. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sirt()).x.round(6)
    array([1., 2.])
    """
    return _simultaneous_method(relaxation, Workspace(_sirt_weights))


@method(revision=1)
def cimmino(relaxation: float = 1.0) -> Method:
    """Move to the mean of the projections onto all the rows of a linear system.

    The step is x ← x + (ω / m) Σ (bᵢ − ⟨aᵢ, x⟩) aᵢ / ‖aᵢ‖². Where there is no root, x tends to the
    least-squares fit of the rows scaled to unit length. The system must come from `System.linear`.

    Parameters
    ----------
    relaxation : float
        The factor ω, above 0. The method converges for any below 2, and with many unknowns also for far
        larger ones.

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
    Cimmino (1938).

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.cimmino()).x.round(6)
    array([1., 2.])
    """
    return _simultaneous_method(relaxation, FromSystem(_cimmino_weights))


def _simultaneous_method(relaxation: float, weights: FromSystem) -> Method:
    """Return the method whose `DiagonalWeights` are made by `weights` when a solve starts."""
    relaxation = checks.real_number("relaxation", relaxation, positive=True)
    return Method(step=Rule(on_all_rows, relaxation, weights))


def _sirt_weights(system: System) -> DiagonalWeights:
    matrix, _ = require_linear(system, "sirt", "averaged_block")
    row_sums, column_sums = _sum_magnitudes(matrix.rows)
    return row_sums, np.ones(system.m), column_sums, np.empty(system.n)


def _cimmino_weights(system: System) -> DiagonalWeights:
    matrix, _ = require_linear(system, "cimmino", "averaged_block")
    return matrix.norms, matrix.norms, np.full(system.n, float(system.m)), np.empty(system.n)


@entry
def _sum_magnitudes(A: RowMatrix) -> tuple[Array, Array]:
    """Return the row sums and the column sums of |A|."""
    m = len(A.norms)
    row_sums = np.zeros(m)
    column_sums = np.zeros(A.n)
    for i in range(m):
        indices, values = get_row(A, i)
        for k in range(len(values)):
            row_sums[i] += abs(values[k])
            column_sums[indices[k]] += abs(values[k])
    return row_sums, column_sums


@inline
def on_all_rows(run: Run, relaxation: float, weights: DiagonalWeights) -> None:
    """Take the step x ← x − ω T Aᵀ M (Ax − b)."""
    row_divisors, second_row_divisors, column_divisors, direction = weights
    residuals = run.all_residuals()
    direction[:] = 0.0
    for i in range(run.m):
        if residuals[i] != 0.0:
            weighted = divide_or_zero(residuals[i], row_divisors[i])
            weighted = divide_or_zero(weighted, second_row_divisors[i])
            run.add_row(i, weighted, direction)
    for j in range(run.n):
        direction[j] = divide_or_zero(direction[j], column_divisors[j])
    run.move(-relaxation, direction)
