"""One step for a whole block of rows, along their summed gradients.

With r = f(x), a block I and v = J_Iᵀ r_I: x ← x − ‖r_I‖² v / ‖v‖².
"""

from ..solver.engine.state import Run
from ..solver.method import Method, Rule
from ..solver.native import inline
from ..solver.rules import kaczmarz_step
from .catalogue import fraction, method
from .greedy import largest_of_all
from .greedy_sets import large_residuals, near_the_peak


@method(revision=1)
def averaged_block(rho: float = 0.1) -> Method:
    """Step along the summed gradients of all equations whose squared residual is `rho` of the largest.

    With r = f(x), I = {i: rᵢ² ≥ ρ max r²} and v = J_Iᵀ r_I, x ← x − ‖r_I‖² v / ‖v‖².

    rho: from 0, for all rows, to 1, for the worst alone.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.averaged_block()).x.round(6)
    array([1., 2.])
    """
    return Method(rows=Rule(largest_of_all), step=Rule(averaged_block_step, fraction("rho", rho)))


@method(revision=1)
def mrnabk(rho: float = 0.1) -> Method:
    """The literature's name for `averaged_block`.

    rho: the block is {i: fᵢ² ≥ ρ max f²}.

    >>> problem = dk.problems.chandrasekhar(None, 50, start=0)
    >>> dk.solve(problem, method=dk.methods.mrnabk(), residual_norm=1e-3).iterations
    21
    """
    return averaged_block(rho)


@method(revision=1)
def ngabk() -> Method:
    """Step along the summed gradients of the equations with large residuals.

    With r = f(x), I = {i: rᵢ² ≥ (max r² + ‖r‖²/m) / 2} and v = J_Iᵀ r_I, x ← x − ‖r_I‖² v / ‖v‖².

    >>> dk.solve(dk.problems.brown(None, 50), method=dk.methods.ngabk(), residual_norm=1e-3).iterations
    1
    """
    return Method(rows=Rule(largest_of_all), step=Rule(greedy_average_step))


@inline
def averaged_block_step(run: Run, i: int, peak: float, rho: float) -> None:
    if peak != 0.0 and not run.averaged_step(*near_the_peak(run, peak, rho)):
        kaczmarz_step(run, i, peak, 1.0)


@inline
def greedy_average_step(run: Run, i: int, peak: float) -> None:
    if peak != 0.0 and not run.averaged_step(*large_residuals(run)):
        kaczmarz_step(run, i, peak, 1.0)
