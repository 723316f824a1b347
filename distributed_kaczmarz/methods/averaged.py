"""One step for a whole block of rows, along their summed gradients."""

import numpy as np

from ..errors import InputError
from ..solver import checks
from ..solver.engine.state import Run
from ..solver.method import Method, Rule
from ..solver.native import inline
from ..solver.rules import kaczmarz_step
from ..solver.vectors import norm
from .catalogue import method
from .greedy import largest_of_all


@method(revision=1)
def averaged_block(rho: float = 0.1) -> Method:
    """Step along the summed gradients of all equations whose squared residual is `rho` of the largest.

    With r = f(x), I = {i: rᵢ² ≥ ρ max r²} and v = J_Iᵀ r_I, x ← x − ‖r_I‖² v / ‖v‖².

    rho: from 0, for all rows, to 1, for the worst alone.

    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], dk.methods.averaged_block()).x.round(6)
    array([1., 2.])
    """
    if checks.real_number("rho", rho) > 1:
        raise InputError(f"rho must be at most 1, not {rho!r}.")
    return Method(rows=Rule(largest_of_all), step=Rule(averaged_block_step, float(rho)))


@inline
def averaged_block_step(run: Run, i: int, peak: float, rho: float) -> None:
    """With I = {i: rᵢ² ≥ ρ max r²} and v = J_Iᵀ r_I: x ← x − ‖r_I‖² v / ‖v‖². `peak` is the largest rᵢ."""
    if peak == 0.0:
        return
    residuals, v, square = run.all_residuals(), np.zeros(run.n), 0.0
    for row in range(run.m):
        share = residuals[row] / peak  # so that no square overflows
        if share * share >= rho and run.gradient_norm(row) > 0.0:
            columns, values = run.gradient(row)
            for k in range(len(columns)):
                v[columns[k]] += share * values[k]
            square += share * share
    length = norm(v)
    if length > 0.0:
        run.move(-peak * square / length / length, v)
    else:
        kaczmarz_step(run, i, peak, 1.0)
