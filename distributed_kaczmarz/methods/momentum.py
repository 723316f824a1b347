"""Methods with momentum, which add a multiple of the previous move, p = x − x_prev, to each step.

`heavy_ball` adds ω p, for a fixed ω, to the step of any other method.

`adaptive_momentum` chooses both coefficients anew in each iteration. Let I be a block of rows with residuals
r_I, and let v = J_Iᵀ r_I. For a consistent linear system, two products with the error e = x − x* are known
without knowing x*:

    ⟨v, e⟩ = ‖r_I‖²,    and ⟨p, e⟩ = 0 if the previous step went to the nearest point along p.

So the point of x + span(v, p) that is nearest to x* can be computed. With θ the angle between v and p, it is

    x − ‖r_I‖² / (‖v‖ sin²θ) · (v / ‖v‖ − cos θ · p / ‖p‖).

Without p, that is the averaged step of `averaged.py`. The method is that of Zeng, Han, Su and Xie for linear
systems, and was checked against their code. Here it is applied to the linearisation of any system.

Each `@method` function builds a method out of rules. Those are the compiled functions that take `run`, the
state of a solve, through which they evaluate f and move x.
"""

import dataclasses
import math
from typing import Any

from ..errors import InputError
from ..solver.bound_rules import Rule
from ..solver.engine.run import Run
from ..solver.linalg.vectors import Array
from ..solver.method import Method
from ..solver.native import Hook, inline
from ..solver.rules import kaczmarz_step
from .catalogue import check_fraction, like_x, method, record_wrapper_origin, resolve_base
from .greedy import largest_of_all
from .greedy_sets import select_by_fraction

_MIN_SINE_SQUARED = 1e-12  # below this, sin²θ = 1 − cos²θ would be mostly rounding error


@method(revision=1, iteration="as base")
def heavy_ball(base: Any = "nskm", omega: float = 0.3, **parameters: Any) -> Method:
    """Run any method, with the momentum ω (x − x_prev) added to each of its steps.

    The momentum costs one pass over x in each iteration.

    Parameters
    ----------
    base : Method, str or function
        The method to wrap, the name of a built-in one, or a function that builds one. In a job, name your own
        as in `base: mine.py:build`.
    omega : float
        The coefficient ω, at least 0 and below 1. If it is too large, the method diverges.
    **parameters : object
        The parameters of a base that is still to be built, as `beta` is in the job entry
        `{name: heavy_ball, base: nskm, beta: 10, omega: 0.3}`.

    Returns
    -------
    Method
        The method, to be given to `solve`.

    Raises
    ------
    InputError
        If `omega` is out of range, if `base` is not a `Method` or the name of one, or if `parameters` do not
        suit it.

    Examples
    --------
    >>> method = dk.methods.heavy_ball(dk.NURK(), omega=0.5)
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], method).x.round(6)
    array([1., 2.])
    """
    omega = check_fraction("omega", omega)
    if omega == 1:
        raise InputError("omega must be below 1, or the momentum would never die down.")
    base = resolve_base(base, parameters, "omega")
    step = Rule(with_heavy_ball, base.step, omega, like_x, like_x)
    wrapper = dataclasses.replace(base, step=step)
    record_wrapper_origin(wrapper, "heavy_ball", base, omega=omega)
    return wrapper


@method(revision=1)
def adaptive_momentum(rho: float = 0.1) -> Method:
    """Step as `mrnabk` does, with the momentum that brings x nearest to the root of a linear system.

    With r = f(x), I = {i: rᵢ² ≥ ρ max r²}, v = J_Iᵀ r_I, p = x − x_prev and Δ = ‖v‖²‖p‖² − ⟨v, p⟩², the step
    is x ← x − ‖r_I‖² (‖p‖² v − ⟨v, p⟩ p) / Δ. The method takes the plain step of `mrnabk` in its first
    iteration, where Δ is tiny, and after a projection has moved x.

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
    Zeng, Han, Su and Xie give the method for linear systems. The step was checked against their code.

    Examples
    --------
    >>> method = dk.methods.adaptive_momentum()
    >>> dk.solve(dk.System.linear([[2, 1], [1, 3]], [4, 7]), [0, 0], method, residual_norm=1e-9).iterations
    2
    """
    step = Rule(adaptive_momentum_step, check_fraction("rho", rho), like_x, like_x)
    return Method(rows=Rule(largest_of_all), step=step)


@inline
def with_heavy_ball(
    run: Run, i: int, residual: float, step: Hook, omega: float, last: Array, p: Array
) -> None:
    """Take the base method's `step`, and then move by ω p. `last` keeps x_prev between iterations."""
    x = run.x
    for k in range(run.n):
        p[k] = x[k] - last[k]
        last[k] = x[k]
    run.apply(step, i, residual)
    if run.iteration > 0:  # the first iteration has no x_prev
        run.move(omega, p)


@inline
def adaptive_momentum_step(run: Run, i: int, residual: float, rho: float, p: Array, aim: Array) -> None:
    """Move to the point of x + span(v, p) that is nearest to the root. Row i has the largest residual.

    `p` keeps the previous step, and `aim` the point at which that ended. If x is no longer there, because
    a projection has moved it, then p is not orthogonal to the error, and the step leaves p out.
    """
    if residual == 0.0:
        return
    x = run.x
    rows, residuals = select_by_fraction(run, residual, rho)
    # v and ‖r_I‖² come divided by the same factor, which cancels in the step.
    v, squared_residual = run.summed_gradients(rows, residuals)
    v_norm = run.norm(v)
    p_norm = run.norm(p)
    if v_norm == 0.0:  # the gradients cancel
        kaczmarz_step(run, i, residual, 1.0)
        return

    is_at_aim = True
    for k in range(run.n):
        is_at_aim &= x[k] == aim[k]
        v[k] /= v_norm

    cosine = 1.0  # an unusable p is treated as parallel to v
    if is_at_aim and 0.0 < p_norm < math.inf:
        cosine = run.dot(v, p) / p_norm
    sine_squared = 1.0 - cosine * cosine

    step_length = -squared_residual / v_norm
    p_coefficient = 0.0
    if sine_squared > _MIN_SINE_SQUARED:
        step_length /= sine_squared
        p_coefficient = cosine / p_norm
    for k in range(run.n):
        p[k] = step_length * (v[k] - p_coefficient * p[k])
        aim[k] = x[k] + p[k]
    run.move(1.0, p)
