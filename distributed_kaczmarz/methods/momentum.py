"""Steps that also go on along the last one, p = x − x_prev."""

import dataclasses
import math
from typing import Any

from ..errors import InputError
from ..solver.engine.state import Run
from ..solver.engine.steps import summed_gradients
from ..solver.linalg.vectors import Array, dot, norm
from ..solver.method import Method, Rule
from ..solver.native import call, inline
from ..solver.rules import kaczmarz_step
from .catalogue import as_base, fraction, like_x, method, wrapping
from .greedy import largest_of_all
from .greedy_sets import near_the_peak

_PARALLEL = 1e-12  # below this sin² of the angle between v and p, Δ would be mostly rounding


@method(revision=1)
def heavy_ball(base: Any = "nskm", omega: float = 0.3, **parameters: Any) -> Method:
    """Any method, with ω (x − x_prev) added to each of its steps. That costs a pass over x.

    base: a `Method`, or the name of a built-in one, as a job needs.
    omega: from 0 to below 1. Too large a one diverges.
    parameters: those of the named method, as in {name: heavy_ball, base: nskm, beta: 10, omega: 0.3}.

    >>> method = dk.methods.heavy_ball(dk.NURK(), omega=0.5)
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], method).x.round(6)
    array([1., 2.])
    """
    if (omega := fraction("omega", omega)) == 1:
        raise InputError("omega must be below 1, or the momentum would never die down.")
    base = as_base(base, parameters, "omega")
    built = dataclasses.replace(base, step=Rule(with_heavy_ball, base.step, omega, like_x, like_x))
    return wrapping(base, built, "heavy_ball", omega=omega)


@method(revision=1)
def adaptive_momentum(rho: float = 0.1) -> Method:
    """Step as `mrnabk` does, with the momentum that brings x nearest to the root of a linear system.

    With I = {i: rᵢ² ≥ ρ max r²}, v = J_Iᵀ r_I, p = x − x_prev and Δ = ‖v‖²‖p‖² − ⟨v, p⟩²,
    x ← x − ‖r_I‖² (‖p‖² v − ⟨v, p⟩ p) / Δ (Zeng, Han, Su and Xie). It takes the step of `mrnabk` at first,
    where Δ is tiny, and after a set has moved x.

    rho: from 0, for all rows, to 1, for the worst alone.

    >>> method = dk.methods.adaptive_momentum()
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], method, residual_norm=1e-9).iterations
    2
    """
    step = Rule(adaptive_momentum_step, fraction("rho", rho), like_x, like_x)
    return Method(rows=Rule(largest_of_all), step=step)


@inline
def with_heavy_ball(
    run: Run, i: int, residual: float, step: Any, omega: float, last: Array, p: Array
) -> None:
    x = run.x
    for k in range(run.n):
        p[k], last[k] = x[k] - last[k], x[k]
    call(step, (run, i, residual))
    if run.iteration:
        run.move(omega, p)


@inline
def adaptive_momentum_step(run: Run, i: int, peak: float, rho: float, p: Array, aim: Array) -> None:
    """The last step, p, was to end at `aim`. Only there is p at a right angle to the error, as is assumed."""
    if peak == 0.0:
        return
    x, (v, reach) = run.x, summed_gradients(run, *near_the_peak(run, peak, rho))
    length, stride, undisturbed = norm(v), norm(p), True
    if length == 0.0:
        kaczmarz_step(run, i, peak, 1.0)
        return
    for k in range(run.n):
        undisturbed &= x[k] == aim[k]
        v[k] /= length
    along = dot(v, p) / stride if undisturbed and 0.0 < stride < math.inf else 1.0  # the angle's cosine
    across = 1.0 - along * along
    t, back = (-reach / length / across, along / stride) if across > _PARALLEL else (-reach / length, 0.0)
    for k in range(run.n):
        p[k] = t * (v[k] - back * p[k])
        aim[k] = x[k] + p[k]
    run.move(1.0, p)
