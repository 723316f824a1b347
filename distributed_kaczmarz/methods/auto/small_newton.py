"""Auto's first phase: Newton's method for a tiny nonlinear system without sets.

With W scaling each row of the Jacobian J to unit length, the direction is d = (W J)⁺ W f, which serves any
shape and rank. The step x − t d is taken for the first t of 1, 1/2 and 1/4 that lowers ‖W f‖ enough.

That is the descent `unit_rows` without its damping and its corrections. For so small a system nearly all the
time is Python's, so here each step is one compiled call. If a step fails, the next phase takes over.
"""

import math

import numpy as np

from ...solver.driver.best import set_x
from ...solver.driver.python_loop import Events
from ...solver.driver.verbose import Iteration
from ...solver.engine.faults import Halt, explain_divergence
from ...solver.engine.run import Run
from ...solver.engine.stopping import residual_norm
from ...solver.linalg.dense_qr import damped_least_squares
from ...solver.linalg.vectors import Array, norm
from ...solver.native import call, entry
from ...solver.systems.evaluation import jacobian_of
from .context import Context

_MAX_ENTRIES = 1000  # of a Jacobian, up to which a step's time is that of its calls
_MAX_STEPS = 40  # enough to reach a double root
_MAX_SHORTENED_STEPS = 3
_MIN_STEP_LENGTH = 0.25  # as a fraction of Newton's step
_MIN_REDUCTION = 0.2  # as a fraction of the reduction that the linear model predicts
_MAX_FORWARD_UNKNOWNS = (
    8  # up to here, forward differences are taken, as a sparsity pattern would save nothing
)
_FORWARD_STEP = 2.0**-26  # relative to an unknown's size: the square root of the machine's precision


def newton(context: Context) -> Events:
    """Take Newton's steps, for as long as each lowers the residuals by a good part of what it should."""
    run = context.run
    system = context.problem.system
    is_tiny = 0 < system.m * system.n <= min(_MAX_ENTRIES, context.max_nonzeros)
    if not is_tiny or context.problem.constraints or system._linear_part or system._has_inequalities:
        return
    misfit = residual_norm(run)  # this leaves f(x) in `run.residual_buffer`, but does not count as work
    if context.is_stop_rule_loose(misfit):
        return
    context.best.offer(context.start, misfit)
    residuals = run.residual_buffer.copy()
    run.residual_count += system.m

    use_forward_differences = not system._has_gradient and system.n <= _MAX_FORWARD_UNKNOWNS
    shortened_steps = 0
    for _ in range(_MAX_STEPS):
        new_x = np.empty(system.n)
        try:
            if use_forward_differences:
                J = _forward_differences(run, residuals, context.start)
            else:
                J = jacobian_of(run, dense=True)
            misfit, step_length = _take_step(run, J, residuals, new_x)
        except Halt:  # how compiled code reports any fault
            explain_divergence(run)  # raises if the fault is a mistake in the user's code
            break
        except OverflowError:
            break
        if not step_length:
            break
        context.best.offer(new_x, misfit)
        yield Iteration("Newton", misfit, damping=0.0, solver="dense QR")
        if step_length < 1:
            shortened_steps += 1
            if shortened_steps > _MAX_SHORTENED_STEPS:
                break
    set_x(run, context.best.x)


def _forward_differences(run: Run, residuals: Array, start: Array) -> Array:
    """Return the Jacobian at the run's x, where f has these `residuals`. It is NaN if f fails nearby.

    The system's own differences fit a parabola through three points, with a step that they adapt. These are
    rougher, so the two cannot stand in for each other, but they take half the evaluations and need no set-up.
    Where they will not do, as outside the domain of f, the step fails.
    """
    J = np.empty((len(residuals), len(start)))
    try:
        _fill_forward_differences(run, residuals, start, J)
    except (ArithmeticError, ValueError):
        J[:] = math.nan
    return J


@entry
def _fill_forward_differences(run: Run, residuals: Array, start: Array, J: Array) -> None:
    """Write the differences into J. Each unknown steps away from 0, and `start` suggests its size."""
    x = run.x.copy()
    probe = run.x.copy()
    at_probe = np.empty(run.m)
    for j in range(run.n):
        min_size = min(abs(start[j]), 1.0) if start[j] != 0.0 else 1.0
        probe[j] += math.copysign(_FORWARD_STEP * max(abs(x[j]), min_size), x[j])
        set_x(run, probe)
        call(run.evaluate, (run.index_range[: run.m], run.x, at_probe))
        run.residual_count += run.m
        for i in range(run.m):
            J[i, j] = (at_probe[i] - residuals[i]) / (probe[j] - x[j])
        probe[j] = x[j]
    set_x(run, x)


@entry
def _take_step(run: Run, J: Array, residuals: Array, new_x: Array) -> tuple[float, float]:
    """Step from the run's x, and return ‖f‖ there and the step length t. If the step fails, t is 0.

    J is overwritten. The run, `residuals` and `new_x` are left at the last point that was tried.
    """
    all_rows = run.index_range[: run.m]
    x = run.x.copy()
    weights = np.empty(run.m)
    weighted = np.empty(run.m)  # W f
    for i in range(run.m):
        row_norm = norm(J[i])
        if not (row_norm < math.inf and abs(residuals[i]) < math.inf):
            return math.inf, 0.0
        weights[i] = 1.0 / row_norm if 1.0 / row_norm < math.inf else 0.0
        weighted[i] = weights[i] * residuals[i]
        for j in range(run.n):
            J[i, j] *= weights[i]
    d = damped_least_squares(J, weighted, 0.0)
    norm_before = norm(weighted)

    t = 1.0
    while t >= _MIN_STEP_LENGTH:
        for j in range(run.n):
            new_x[j] = x[j] - t * d[j]
        if set_x(run, new_x):  # False if the point is out of all range
            call(run.evaluate, (all_rows, run.x, residuals))
            run.residual_count += run.m
            for i in range(run.m):
                weighted[i] = weights[i] * residuals[i]
            if norm(weighted) < (1 - _MIN_REDUCTION * t) * norm_before:
                return norm(residuals), t
        t /= 2
    return math.inf, 0.0
