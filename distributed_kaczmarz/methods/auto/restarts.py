"""Ways out of a local minimum of ‖f‖.

Kaczmarz's steps need not descend, so a burst of them is not held by one. A random leap also works where
every gradient vanishes.
"""

import itertools
import math

import numpy as np

from ...solver.driver.phases import Events
from ...solver.engine.state import Run
from ...solver.least_squares.levenberg_marquardt import BOTH, COLUMNS, ROWS
from ...solver.least_squares.model import Model
from ...solver.linalg.compressed import length_of
from ...solver.linalg.vectors import Array
from ...solver.native import entry
from . import constants as c
from . import verdict
from .rounds import stays_finite
from .state import State


def restarts(state: State) -> Events:
    """Descents from other starts, until they find nothing new. Then the verdict ends the solve."""
    model, best, scalings = state.model, state.best, itertools.cycle((BOTH, ROWS, COLUMNS, ROWS))
    idle, work_at_low, ends = 0, state.work, [best.misfit]
    # Without nonlinear equations the misfit is convex, so only another scaling can do better.
    while idle < (c.RESTARTS if model.nonlinear else 1) and (idle or not verdict.is_at_rounding(model)):
        if state.work - work_at_low > max(c.SPARE_WORK, c.SPARE_SHARE * work_at_low):
            break
        low, attempt = best.misfit, len(ends)
        if model.nonlinear:
            _jump(model, best.x if attempt % 2 else state.start, attempt)
        yield from state.descend("restart", next(scalings))
        end = model.misfit()
        idle += 1 + any(abs(end - earlier) < c.SAME_MINIMUM * end for earlier in ends)
        ends.append(end)
        if best.misfit < c.NEW_MINIMUM * low:
            yield from state.minimise()
            idle, work_at_low = 0, state.work
    model.go_to(best.x)
    verdict.end_if_noise(model)
    raise verdict.after_restarts(model, state.at_minimum, len(ends) - 1, state.problem.system._has_gradient)


def _jump(model: Model, center: Array, attempt: int) -> None:
    """Leave the model at a new start. Bursts and leaps grow with each attempt."""
    run = model.run
    if attempt % c.LEAP_EVERY == 0:
        typical = length_of(center) / math.sqrt(run.n) or 1.0
        model.go_to(_leap(run, center, (np.abs(center) + typical) * (attempt / c.LEAP_EVERY)))
    else:
        model.go_to(center)
        steps = min(c.BURST_GROWTH * attempt, c.LONGEST_BURST) * min(run.m, c.ROWS_PER_UNKNOWN * run.n)
        if run.whole_jacobian:
            steps = min(steps, c.WHOLE_BURST_STEPS, c.WHOLE_BURST_ENTRIES // (model.jacobian.size + run.m))
        stays_finite(run, lambda: _burst(run, steps))
        model.go_to(run.x)
    for _ in range(c.RETREATS):
        if np.isfinite(model.values).all():
            return
        model.go_to(center + (model.x - center) / c.RETREAT)
    model.go_to(center)


@entry
def _burst(run: Run, steps: int) -> None:
    for _ in range(steps):
        i = run.random_row()
        residual = run.residual(i)
        length = run.gradient_norm(i) if 0.0 < abs(residual) < math.inf else 0.0
        if length > 0.0:
            run.move_along_gradient(i, -residual / length / length)


@entry
def _leap(run: Run, center: Array, radii: Array) -> Array:
    point = np.empty(len(center))
    for j in range(len(center)):
        point[j] = center[j] + radii[j] * (2.0 * run.random() - 1.0)
    return point
