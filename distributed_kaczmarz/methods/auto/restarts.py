"""Auto's last phase: descents from other starts, to leave a local minimum of the misfit.

A new start is reached by a jump from the best point or from the first start, in turn. There are two kinds:

- A *burst* of Kaczmarz steps on random rows. They need not descend, so a local minimum does not hold them.
- A *leap* to a random point, which also works where every gradient vanishes.

Both grow with each attempt, and the descents take turns at their scalings. Without nonlinear equations the
misfit is convex, so there is no jump, and only another scaling can do better.
"""

import itertools
import math

import numpy as np

from ...solver.driver.python_loop import Events
from ...solver.engine.run import Run
from ...solver.least_squares.levenberg_marquardt import Scaling
from ...solver.least_squares.model import Model
from ...solver.linalg.compressed import euclidean_norm
from ...solver.linalg.vectors import Array
from ...solver.native import entry
from . import constants, diagnosis
from .context import Context
from .rounds import try_steps

_SCALINGS = Scaling.BOTH, Scaling.ROWS, Scaling.COLUMNS, Scaling.ROWS
_SAME_MINIMUM_TOLERANCE = 1e-3  # descents whose misfits differ by a smaller fraction have found the same one

# Restarts that find no new minimum may spend the larger of these.
_MIN_BUDGET = 1e9  # work, which is about a second
_BUDGET_FACTOR = 3  # times the work until the last new minimum

_LEAP_PERIOD = 3  # every third jump is a leap, and the others are bursts
_BURST_PASSES_PER_ATTEMPT = 5
_MAX_BURST_PASSES = 20
# Limits on a burst in which every step takes the whole Jacobian.
_MAX_WHOLE_JACOBIANS = 200
_MAX_WHOLE_JACOBIAN_ENTRIES = 10**7
# From a start at which f is not finite, the distance that was jumped is divided so often, by this factor.
_MAX_RETREATS = 30
_RETREAT_FACTOR = 4


def restarts(context: Context) -> Events:
    """Descend from other starts until they find nothing new. Then end the solve, at the best point."""
    model = context.model
    best = context.best
    is_nonlinear = model.rows.have_nonlinear_equations
    max_failures = constants.RESTARTS if is_nonlinear else 1
    scalings = itertools.cycle(_SCALINGS)
    known_misfits = [best.misfit]  # where the descents have ended
    work_at_last_minimum = context.work
    attempts = 0
    failures = 0  # since the last new minimum
    while failures < max_failures:
        if failures == 0 and diagnosis.is_root_within_rounding(model):
            break
        if context.work - work_at_last_minimum > max(_MIN_BUDGET, _BUDGET_FACTOR * work_at_last_minimum):
            break
        attempts += 1
        previous_best = best.misfit
        if is_nonlinear:
            _jump(model, best.x if attempts % 2 else context.start, attempts)
        yield from context.descend("restart", next(scalings))

        misfit = model.misfit()
        is_known = any(abs(misfit - known) < _SAME_MINIMUM_TOLERANCE * misfit for known in known_misfits)
        known_misfits.append(misfit)
        failures += 2 if is_known else 1
        if best.misfit < constants.NEW_MINIMUM_RATIO * previous_best:
            yield from context.minimise()
            failures = 0
            work_at_last_minimum = context.work

    model.move_to(best.x)
    diagnosis.end_if_root_within_noise(model)
    raise diagnosis.explain_stalled_restarts(
        model,
        context.stop_rule,
        is_minimum=context.best_is_minimum,
        restarts=attempts,
        has_gradient=context.problem.system._has_gradient,
    )


def _jump(model: Model, centre: Array, attempt: int) -> None:
    """Move the model from `centre` to a new start at which the rows are finite, or else to `centre`."""
    run = model.run
    if attempt % _LEAP_PERIOD == 0:
        typical_size = euclidean_norm(centre) / math.sqrt(run.n)
        if not typical_size:
            typical_size = 1.0
        radii = (np.abs(centre) + typical_size) * (attempt / _LEAP_PERIOD)
        model.move_to(_random_point(run, centre, radii))
    else:
        model.move_to(centre)
        steps = _burst_length(model, attempt)
        try_steps(run, lambda: _take_burst(run, steps))
        model.move_to(run.x)

    for _ in range(_MAX_RETREATS):
        if np.isfinite(model.values).all():
            return
        model.move_to(centre + (model.x - centre) / _RETREAT_FACTOR)
    model.move_to(centre)


def _burst_length(model: Model, attempt: int) -> int:
    """Return the number of Kaczmarz steps for this attempt."""
    run = model.run
    passes = min(_BURST_PASSES_PER_ATTEMPT * attempt, _MAX_BURST_PASSES)
    steps = passes * min(run.m, constants.ROWS_PER_UNKNOWN * run.n)
    if run.whole_jacobian:
        entries_per_step = model.jacobian.nnz + run.m
        steps = min(steps, _MAX_WHOLE_JACOBIANS, _MAX_WHOLE_JACOBIAN_ENTRIES // entries_per_step)
    return int(steps)


@entry
def _take_burst(run: Run, steps: int) -> None:
    """Take Kaczmarz steps on random rows. Skip a row that is met or not finite, or has no gradient."""
    for _ in range(steps):
        i = run.random_row()
        residual = run.residual(i)
        if 0.0 < abs(residual) < math.inf:
            norm = run.gradient_norm(i)
            if norm > 0.0:
                run.move_along_gradient(i, -residual / norm / norm)


@entry
def _random_point(run: Run, centre: Array, radii: Array) -> Array:
    """Return a point drawn uniformly from the box centre ± radii, with the run's own random numbers."""
    point = np.empty(len(centre))
    for j in range(len(centre)):
        point[j] = centre[j] + radii[j] * (2.0 * run.random() - 1.0)
    return point
