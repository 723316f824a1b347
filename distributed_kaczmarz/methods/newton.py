"""Block Kaczmarz methods that take the Newton step on a block of rows.

Let r = f(x), and let J_I and r_I be the parts of the Jacobian and of r for a block I. The step is the
shortest move that solves the linearisations of those rows, in the least-squares sense if they conflict:

    x ← x − J_I⁺ r_I,

where J_I⁺ is the pseudoinverse. `run.newton_step` does the linear algebra, and returns whether x has moved.
The methods here only choose the block: greedily, as `greedy_sets.py` defines, or uniformly at random.

The formulas are those in common use, and have not been checked against the papers' own text.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.inputs import checks
from ..solver.method import Method
from ..solver.native import inline
from ..solver.rules import kaczmarz_step, left_to_the_step
from .catalogue import method
from .greedy import largest_of_all
from .greedy_sets import select_by_distance, select_by_residual


@method(revision=1)
def rb_cnk() -> Method:
    """Project onto all the equations with large residuals at once.

    With r = f(x), the block is I = {i: rᵢ² ≥ (max r² + ‖r‖²/m) / 2}. The step is x ← x − J_I⁺ r_I, whatever
    the rank of J_I.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    References
    ----------
    The formula is the one in common use, under the name RB-CNK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.problems.brown(None, 50), method=dk.methods.rb_cnk(), residual_norm=1e-3).iterations
    1
    """
    return Method(rows=Rule(largest_of_all), step=Rule(onto_large_residuals))


@method(revision=1)
def db_cnk() -> Method:
    """Project onto all the far equations at once.

    With r = f(x) and dᵢ = rᵢ² / ‖∇fᵢ‖², the block is I = {i: dᵢ ≥ (max d + ‖r‖² / ‖J‖_F²) / 2}. So every
    iteration evaluates the whole Jacobian J. The step is x ← x − J_I⁺ r_I.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    References
    ----------
    The formula is the one in common use, under the name DB-CNK. It has not been checked against a paper's own
    text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.db_cnk()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(largest_of_all), step=Rule(onto_large_distances))


@method(revision=1)
def sketched_newton(size: int = 20, damping: float = 0.0) -> Method:
    """Project onto `size` uniformly drawn equations at once.

    With r = f(x) and I the rows that were drawn, the step is x ← x − J_Iᵀ (J_I J_Iᵀ + damping)⁻¹ r_I.

    Parameters
    ----------
    size : int
        How many distinct rows to draw, at least 1. With m or more, this is the Gauss-Newton method.
    damping : float
        The Levenberg-Marquardt parameter, at least 0, which shortens the step. At 0 the step is J_I⁺ r_I.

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
    The formula is the one in common use. It has not been checked against a paper's own text.

    Examples
    --------
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sketched_newton(2)).iterations
    1
    """
    size = checks.whole_number("size", size, 1)
    damping = checks.real_number("damping", damping)
    return Method(rows=Rule(left_to_the_step), step=Rule(onto_a_sample, size, damping))


@inline
def onto_large_residuals(run: Run, i: int, residual: float) -> None:
    """Take the Newton step on the block of large residuals.

    If that does not move x, take the Kaczmarz step on row i, which has the largest residual.
    """
    if residual == 0.0:
        return
    rows, residuals = select_by_residual(run)
    moved = run.newton_step(rows, residuals, 0.0)
    if not moved:
        kaczmarz_step(run, i, residual, 1.0)


@inline
def onto_large_distances(run: Run, i: int, residual: float) -> None:
    """Take the Newton step on the block of large distances, unless `residual`, the largest of all, is 0."""
    if residual == 0.0:
        return
    rows, residuals = select_by_distance(run)
    run.newton_step(rows, residuals, 0.0)


@inline
def onto_a_sample(run: Run, i: int, residual: float, size: int, damping: float) -> None:
    """Take the damped Newton step on `size` distinct random rows. `i` and `residual` are ignored."""
    rows = run.sample(size)
    run.newton_step(rows, run.residuals(rows), damping)
