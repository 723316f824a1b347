"""Averaged block methods: one step for a whole block of rows, along a weighted sum of their gradients.

Let r = f(x), let I be a block of rows with large residuals, and let J_I and r_I be its parts of the Jacobian
and of r. The step is

    v = J_Iᵀ r_I,    x ← x − ‖r_I‖² v / ‖v‖².

This is the Kaczmarz step on the single equation ⟨r_I, f_I(y)⟩ = 0, so it needs no linear solve. If the
gradients cancel, so that v = 0, the methods take the Kaczmarz step on the row of largest residual instead.

The methods differ in their block, which `greedy_sets.py` selects. The formulas are those in common use, and
have not been checked against the papers' own text.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.method import Method
from ..solver.native import inline
from ..solver.rules import kaczmarz_step
from .catalogue import check_fraction, method
from .greedy import largest_of_all
from .greedy_sets import select_by_fraction, select_by_residual


@method(revision=1)
def averaged_block(rho: float = 0.1) -> Method:
    """Step along the summed gradients of all equations whose squared residual is `rho` of the largest.

    With r = f(x), the block is I = {i: rᵢ² ≥ ρ max r²}. With v = J_Iᵀ r_I, the step is
    x ← x − ‖r_I‖² v / ‖v‖².

    Parameters
    ----------
    rho : float
        The threshold ρ, from 0, which takes all rows, to 1, which takes only the largest residual.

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
    The formula is the one in common use, under the name MRNABK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.averaged_block()).x.round(6)
    array([1., 2.])
    """
    step = Rule(averaged_block_step, check_fraction("rho", rho))
    return Method(rows=Rule(largest_of_all), step=step)


@method(revision=1)
def mrnabk(rho: float = 0.1) -> Method:
    """Build `averaged_block`, under its name in the literature.

    Parameters
    ----------
    rho : float
        The threshold ρ, from 0 to 1. The block is {i: fᵢ² ≥ ρ max f²}.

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
    See `averaged_block`.

    Examples
    --------
    >>> problem = dk.problems.chandrasekhar(None, 50, start=0)
    >>> dk.solve(problem, method=dk.methods.mrnabk(), residual_norm=1e-3).iterations
    21
    """
    return averaged_block(rho)


@method(revision=1)
def ngabk() -> Method:
    """Step along the summed gradients of the equations with large residuals.

    With r = f(x), the block is I = {i: rᵢ² ≥ (max r² + ‖r‖²/m) / 2}. With v = J_Iᵀ r_I, the step is
    x ← x − ‖r_I‖² v / ‖v‖².

    Returns
    -------
    Method
        The method, to be given to `solve`.

    References
    ----------
    The formula is the one in common use, under the name NGABK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.problems.brown(None, 50), method=dk.methods.ngabk(), residual_norm=1e-3).iterations
    1
    """
    return Method(rows=Rule(largest_of_all), step=Rule(greedy_average_step))


@inline
def averaged_block_step(run: Run, i: int, residual: float, rho: float) -> None:
    """Take the averaged step on the block {k: rₖ² ≥ ρ rᵢ²}, where row i has the largest residual."""
    if residual == 0.0:
        return
    rows, residuals = select_by_fraction(run, residual, rho)
    moved = run.averaged_step(rows, residuals)
    if not moved:
        kaczmarz_step(run, i, residual, 1.0)


@inline
def greedy_average_step(run: Run, i: int, residual: float) -> None:
    """Take the averaged step on the block of large residuals. Row i has the largest."""
    if residual == 0.0:
        return
    rows, residuals = select_by_residual(run)
    moved = run.averaged_step(rows, residuals)
    if not moved:
        kaczmarz_step(run, i, residual, 1.0)
