"""One step for the linear model: as near to all its rows as the box allows.

A subproblem has only the active inequalities, and leaves out each unknown whose bound is active. Where the
step changes either set, it goes as far as it gains, and a new subproblem is solved from there.
"""

import math

import numpy as np

from ..linalg.choice import LinearSolver
from ..linalg.compressed import Compressed, inner, length_of
from ..linalg.interface import CALL, Subproblem
from ..linalg.vectors import Array
from .model import Model, active_bounds

# For one step, if they are exact or not. They are not by iterations, nor where inequalities are linearised.
_MOST_SUBPROBLEMS = {True: 30, False: 3}
_CLIPPED_WILL_DO = 0.5  # a step that is simply clipped is taken if it leaves no more of the residuals
# A bound counts as active if the gradient would reach it, and the way there changes at most this share of
# the residuals. Otherwise the steps can jam beside it (Bertsekas, 1982).
_NEARLY_ACTIVE = 1e-4
_FEW_ACTIVE = (
    0.25  # the share of the rows below which the active ones are copied, so that the rest cost nothing
)
_SHORTEST = 1e-4  # of a clipped path. Then only its straight part is left to try
_BISECTED_TO, _LEAST_BRACKET = 0.01, 1e-14  # the bracket's share of the step: enough, and round-off


def bounded_step(
    model: Model, solver: LinearSolver, problem: Subproblem, accuracy: float, margin: float
) -> tuple[Array, bool]:
    """The next point, `margin` of the way short of each bound, and whether nothing hindered the step."""
    J, weights, x, values = problem.J, problem.weights, model.x, model.values
    r = weights * model.residuals(values)
    if not (model.boxed or model.has_inequalities):
        return x - (solver.solve(problem, r, accuracy)), True
    floor, ceiling, start = model.floor, model.ceiling, length_of(r)
    if margin and model.boxed:
        floor = np.where(floor > -math.inf, floor + margin * (x - floor), floor)
        ceiling = np.where(ceiling < math.inf, ceiling + margin * (x - ceiling), ceiling)
    if solver.root_expected and model.boxed and not model.has_inequalities:
        # A root in the box needs no active bound, and at a corner the gradient would make too many active.
        whole = x - (solver.solve(problem, r, accuracy))
        if np.array_equal(y := np.minimum(np.maximum(whole, floor), ceiling), whole):
            return y, True
        if length_of(weights * model.residuals(values + model.times(y - x))) <= _CLIPPED_WILL_DO * start:
            return y, False
    enough, solved = accuracy * start, 0
    downhill = -model.transposed_times(weights * (r / start))
    reach = start * problem.scales * np.minimum(problem.scales * np.abs(downhill), _NEARLY_ACTIVE)
    free = ~active_bounds(x, downhill, floor + reach, ceiling - reach)
    if (y := np.where(free, x, np.where(downhill < 0, floor, ceiling))).tobytes() != x.tobytes():
        x, values = y, values + model.times(y - x)
        r = weights * model.residuals(values)
    while solved < _MOST_SUBPROBLEMS[solver.factoring and not model.nonlinear_inequalities]:
        active = (values <= model.lower) | (values >= model.upper) | (model.lower == model.upper)
        used = np.flatnonzero(weights * active)
        if len(used) < _FEW_ACTIVE * len(r) and not model.products:
            part, right = (
                Subproblem(_some_rows(J, used), weights[used], problem.scales * free, problem.damping),
                r[used],
            )
        else:
            part, right = Subproblem(J, weights * active, problem.scales * free, problem.damping), r
        d = -(solver.solve(part, right, enough / (length_of(r) or 1.0)))
        blocked = active_bounds(x, d, floor, ceiling)
        d[blocked] = 0.0
        x, values, unclipped = _projected_search(model, weights, x, values, d, floor, ceiling)
        solver.work += 4 * CALL
        free &= ~blocked & ~active_bounds(x, d, floor, ceiling)
        residuals = model.residuals(values)
        r, solved = weights * residuals, solved + 1
        unhindered = unclipped and not blocked.any() and not residuals[~active].any()
        if unhindered or not length_of(r) > enough:
            break
    return x, unhindered and solved == 1


def _some_rows(J: Compressed, rows: Array) -> Compressed:
    counts = J.starts[rows + 1] - J.starts[rows]
    starts = np.r_[0, counts.cumsum()]
    places = np.arange(starts[-1]) + (J.starts[rows] - starts[:-1]).repeat(counts)
    return Compressed(starts, J.columns[places], J.values[places])


def _projected_search(
    model: Model, weights: Array, x: Array, values: Array, d: Array, floor: Array, ceiling: Array
) -> tuple[Array, Array, bool]:
    """A better point on the path x + t d, clipped. With it, the model's values, and whether it is x + d."""
    before, t = length_of(weights * model.residuals(values)), 1.0
    room = np.where(d < 0, floor - x, ceiling - x) / d
    straight = min(room[d != 0].min(initial=1.0), 1.0)  # up to here, nothing is clipped
    while True:
        y = np.minimum(np.maximum(x + t * d, floor), ceiling)
        if t == straight < 1.0:
            y[room == t] = np.where(d < 0, floor, ceiling)[room == t]
        moved = values + model.times(y - x)
        if length_of(weights * model.residuals(moved)) <= before:
            return y, moved, straight == 1.0
        if t == straight:
            break
        t = max(t / 4, straight) if t > _SHORTEST else straight
    # An inequality has come in the way. The square is convex along the line, so bisect its slope.
    change, low, high = moved - values, 0.0, 1.0
    slopes = weights * (weights * change / before)
    while high - low > _BISECTED_TO * high > _LEAST_BRACKET:
        t = (low + high) / 2 if low else high / 8
        low, high = (low, t) if inner(slopes, model.residuals(values + t * change)) > 0 else (t, high)
    return x + high * (y - x), values + high * change, False
