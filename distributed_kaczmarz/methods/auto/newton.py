"""Newton's method for a small system without sets, each step in one compiled call.

It is the first descent, with no damping and no correction. Where that will do, it saves most of the time,
which for so small a system is Python's.
"""

import math

import numpy as np

from ...solver.driver.best import place
from ...solver.driver.phases import Events, Iteration
from ...solver.engine.faults import Halt, divergence
from ...solver.engine.state import Run
from ...solver.engine.stopping import residual_norm
from ...solver.linalg.dense_qr import damped_least_squares
from ...solver.linalg.vectors import Array, norm
from ...solver.native import call, entry
from ...solver.systems.evaluation import jacobian_of
from . import constants as c
from .constants import FORWARD_STEP, NEWTON_REDUCTION, NEWTON_SHORTEST
from .state import State


def newton(state: State) -> Events:
    """Steps for as long as each lowers the residuals by a good share of what it should."""
    run, system, m = state.run, state.problem.system, state.problem.system.m
    if state.problem.constraints or not 0 < m * system.n <= min(c.TINY, state.max_nonzeros):
        return
    if (
        system._linear
        or system._inequality is not None
        or state.takes_for_noise(misfit := residual_norm(run))
    ):
        return
    state.best.offer(state.start, misfit)
    r, shortened = run.sampled.copy(), 0
    run.residual_count += m
    differenced = not system._has_gradient and system.n <= c.FORWARD_UNKNOWNS
    for _ in range(c.NEWTON_STEPS):
        x = np.empty(len(state.start))
        try:
            J = _forward_differences(run, r, state.start) if differenced else jacobian_of(run, dense=True)
            misfit, share = _step(run, J, r, x)
        except Halt:
            divergence(run)  # raises if it is a mistake in the user's code
            share = 0.0
        except OverflowError:
            share = 0.0
        if not share:
            break
        state.best.offer(x, misfit)
        yield Iteration("Newton", misfit, 0.0, "dense QR")
        if (shortened := shortened + (share < 1)) > c.NEWTON_SHORTENED:
            break
    place(run, state.best.x)


def _forward_differences(run: Run, r: Array, start: Array) -> Array:
    """Rougher than the system's own differences, at half the evaluations and with no set-up.

    Where they will not do, as outside the domain of f, the step fails and the next phase takes over.
    """
    J = np.empty((len(r), len(start)))
    try:
        _difference(run, r, start, J)
    except (ArithmeticError, ValueError):
        J[:] = math.nan
    return J


@entry
def _difference(run: Run, r: Array, start: Array, J: Array) -> None:
    x, y, near = run.x.copy(), run.x.copy(), np.empty(run.m)
    for j in range(run.n):
        y[j] += math.copysign(FORWARD_STEP * max(abs(x[j]), min(abs(start[j]), 1.0) or 1.0), x[j])
        place(run, y)
        call(run.evaluate, (run.counting[: run.m], run.x, near))
        run.residual_count += run.m
        for i in range(run.m):
            J[i, j] = (near[i] - r[i]) / (y[j] - x[j])
        y[j] = x[j]
    place(run, x)


@entry
def _step(run: Run, J: Array, r: Array, y: Array) -> tuple[float, float]:
    """From the run's x to y, where it leaves the run and `r`. Gives ‖r‖ and the share of the step, or 0."""
    rows, x, weights, right = run.counting[: run.m], run.x.copy(), np.empty(run.m), np.empty(run.m)
    for i in range(run.m):
        size = norm(J[i])
        if not (size < math.inf and abs(r[i]) < math.inf):
            return math.inf, 0.0
        weights[i] = 1.0 / size if 1.0 / size < math.inf else 0.0
        right[i] = weights[i] * r[i]
        for j in range(run.n):
            J[i, j] *= weights[i]
    d, before, t = damped_least_squares(J, right, 0.0), norm(right), 1.0
    while t >= NEWTON_SHORTEST:
        for j in range(run.n):
            y[j] = x[j] - t * d[j]
        if place(run, y):
            call(run.evaluate, (rows, run.x, r))
            run.residual_count += run.m
            for i in range(run.m):
                right[i] = weights[i] * r[i]
            if norm(right) < (1 - NEWTON_REDUCTION * t) * before:
                return norm(r), t
        t /= 2
    return math.inf, 0.0
