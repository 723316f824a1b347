"""Newton's step for the rows I: the shortest move that solves their linearisations, x ← x − J_I⁺ r_I."""

from ..solver.engine.state import Run
from ..solver.inputs import checks
from ..solver.method import Method, Rule
from ..solver.native import inline
from ..solver.rules import Choice, kaczmarz_step
from .catalogue import method
from .greedy import largest_of_all
from .greedy_sets import large_distances, large_residuals


@method(revision=1)
def rb_cnk() -> Method:
    """Project onto all the equations with large residuals at once.

    With r = f(x) and I = {i: rᵢ² ≥ (max r² + ‖r‖²/m) / 2}, x ← x − J_I⁺ r_I, whatever the rank of J_I.

    >>> dk.solve(dk.problems.brown(None, 50), method=dk.methods.rb_cnk(), residual_norm=1e-3).iterations
    1
    """
    return Method(rows=Rule(largest_of_all), step=Rule(onto_large_residuals))


@method(revision=1)
def db_cnk() -> Method:
    """Project onto all the far equations at once. Every iteration takes the whole Jacobian.

    With r = f(x), dᵢ = rᵢ² / ‖∇fᵢ‖² and I = {i: dᵢ ≥ (max d + ‖r‖² / ‖J‖_F²) / 2}, x ← x − J_I⁺ r_I.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.db_cnk()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(largest_of_all), step=Rule(onto_large_distances))


@method(revision=1)
def sketched_newton(size: int = 20, damping: float = 0.0) -> Method:
    """Project onto `size` uniformly drawn equations at once.

    For those rows I, x ← x − J_Iᵀ (J_I J_Iᵀ + damping)⁻¹ r_I.

    size: how many distinct rows. From m on, this is Gauss and Newton's method.
    damping: from 0. It shortens the step as Levenberg and Marquardt do. At 0 the step is J_I⁺ r_I.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.sketched_newton(2)).iterations
    1
    """
    step = Rule(onto_a_sample, checks.whole_number("size", size, 1), checks.real_number("damping", damping))
    return Method(rows=Rule(left_to_the_step), step=step)


@inline
def onto_large_residuals(run: Run, i: int, peak: float) -> None:
    if peak != 0.0:
        rows, residuals = large_residuals(run)
        if not run.newton_step(rows, residuals, 0.0):
            kaczmarz_step(run, i, peak, 1.0)


@inline
def onto_large_distances(run: Run, i: int, peak: float) -> None:
    if peak != 0.0:
        rows, residuals = large_distances(run)
        run.newton_step(rows, residuals, 0.0)


@inline
def left_to_the_step(run: Run) -> Choice:
    return 0, 0.0


@inline
def onto_a_sample(run: Run, i: int, residual: float, size: int, damping: float) -> None:
    rows = run.sample(size)
    run.newton_step(rows, run.residuals(rows), damping)
