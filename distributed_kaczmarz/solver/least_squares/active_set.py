"""One damped step for the linearised rows, within the bounds, by an active-set method.

With v the rows' values at x, J their Jacobian and W their weights, the step seeks a point y in the box with a
small ‖W residuals(v + J (y − x))‖. f is not evaluated here: all values are those of this linear model.

Without bounds and inequalities, that is one linear least-squares problem. With them, a subproblem has only
the equations and the violated or tight inequalities, and it leaves out each unknown that a bound holds. A
search along the projection of its solution onto the box follows. If that has met another bound or inequality,
a new subproblem is solved from there. The treatment of nearly active bounds follows Bertsekas (1982).
"""

from typing import NamedTuple

import numpy as np

from ..linalg.choice import LinearSolver
from ..linalg.compressed import Compressed, euclidean_norm, inner
from ..linalg.interface import NS_PER_CALL, Subproblem
from ..linalg.vectors import Array
from .bounds import Bounds
from .jacobian_operator import MatrixFreeJacobian
from .model import Model
from .row_buffer import JacobianAllocation

_MAX_EXACT_SUBPROBLEMS = 30  # in one step, if they are factored
_MAX_INEXACT_SUBPROBLEMS = 3  # with an iterative solver, or with linearised inequalities
_MAX_CLIPPED_RESIDUAL = 0.5  # a step that is simply clipped is taken if it leaves at most this fraction
# A bound counts as active if the gradient would reach it, and the way there changes at most this fraction of
# the residuals. Otherwise the steps can jam beside it.
_NEARLY_ACTIVE = 1e-4
_MAX_COPIED_FRACTION = 0.25  # if fewer of the rows are active, they are copied, so that the rest cost nothing
_MIN_PROJECTED_STEP = 1e-4  # below this fraction of a step, only the unclipped part is left to try
_BISECTION_TOLERANCE = 0.01  # the width of the bracket, relative to its upper end
_MIN_BRACKET = 1e-14  # a narrower one is round-off


class Proposal(NamedTuple):
    """The point to which a step leads."""

    x: Array
    unhindered: bool  # whether the first subproblem's solution was taken whole


class _LinearPoint(NamedTuple):
    """A point, and the rows' values there according to the linear model."""

    x: Array
    values: Array


def bounded_step(
    model: Model, solver: LinearSolver, problem: Subproblem, accuracy: float, margin: float
) -> Proposal:
    """Return the end of a step from the model's x, where it must be linearised. The model does not move.

    `problem` gives the weights, the scales and the damping. The step may end once the weighted residual is
    `accuracy` times what it was. It stops short of each bound by the fraction `margin` of the way there.
    """
    x = model.x
    r = problem.weights * model.residuals()
    if not (model.bounds.exist or model.rows.have_inequalities):
        return Proposal(x - solver.solve(problem, r, accuracy), unhindered=True)

    bounds = model.bounds.shrunk_towards(x, margin)
    if solver.root_expected and not model.rows.have_inequalities:
        # A root in the box needs no active bound, and at a corner the gradient would make too many active.
        # So first try the unconstrained step, clipped.
        unclipped = x - solver.solve(problem, r, accuracy)
        clipped = bounds.clip(unclipped)
        if np.array_equal(clipped, unclipped):
            return Proposal(clipped, unhindered=True)
        values = model.values + model.jacobian.matvec(clipped - x)
        if euclidean_norm(
            problem.weights * model.rows.residuals(values)
        ) <= _MAX_CLIPPED_RESIDUAL * euclidean_norm(r):
            return Proposal(clipped, unhindered=False)
    return _active_set_step(model, solver, problem, bounds, r, accuracy)


def _active_set_step(
    model: Model, solver: LinearSolver, problem: Subproblem, bounds: Bounds, r: Array, accuracy: float
) -> Proposal:
    """Solve subproblems until one is unhindered, or the weighted residuals r have shrunk to `accuracy`."""
    rows = model.rows
    target_norm = accuracy * euclidean_norm(r)
    point, free = _move_onto_nearly_active_bounds(model, problem, bounds, r)
    r = problem.weights * rows.residuals(point.values)
    solved = 0
    while True:
        active = (point.values <= rows.lower) | (point.values >= rows.upper) | (rows.lower == rows.upper)
        subproblem, right_side = _restrict(model, problem, r, active, free)
        norm = euclidean_norm(r)
        d = -solver.solve(subproblem, right_side, target_norm / norm if norm else target_norm)
        solved += 1

        blocked = bounds.blocked(point.x, d)
        d[blocked] = 0.0
        point, is_unclipped = _projected_search(model, problem.weights, bounds, point, d)
        solver.work += 4 * NS_PER_CALL
        # An unknown that a bound has stopped stays fixed for the rest of this step.
        free &= ~blocked & ~bounds.blocked(point.x, d)

        residuals = rows.residuals(point.values)
        r = problem.weights * residuals
        unhindered = is_unclipped and not blocked.any() and not residuals[~active].any()
        is_exact = solver.factoring and not rows.have_nonlinear_inequalities
        max_subproblems = _MAX_EXACT_SUBPROBLEMS if is_exact else _MAX_INEXACT_SUBPROBLEMS
        if unhindered or not euclidean_norm(r) > target_norm or solved >= max_subproblems:
            return Proposal(point.x, unhindered and solved == 1)


def _move_onto_nearly_active_bounds(
    model: Model, problem: Subproblem, bounds: Bounds, r: Array
) -> tuple[_LinearPoint, Array]:
    """Put unknowns on the bounds that they nearly touch and that the gradient pushes them against.

    Return that point, and a mask of the other unknowns, which are free.
    """
    x = model.x
    norm = euclidean_norm(r)
    downhill = -model.jacobian.rmatvec(problem.weights * (r / norm))
    reach = norm * problem.scales * np.minimum(problem.scales * np.abs(downhill), _NEARLY_ACTIVE)
    free = ~bounds.narrowed_by(reach).blocked(x, downhill)
    bound_ahead = np.where(downhill < 0, bounds.lower, bounds.upper)
    moved = np.where(free, x, bound_ahead)
    if moved.tobytes() == x.tobytes():
        return _LinearPoint(x, model.values), free
    return _LinearPoint(moved, model.values + model.jacobian.matvec(moved - x)), free


def _restrict(
    model: Model, problem: Subproblem, r: Array, active: Array, free: Array
) -> tuple[Subproblem, Array]:
    """Return the subproblem of the active rows and the free unknowns, and its right side."""
    weights = problem.weights * active
    scales = problem.scales * free
    used = np.flatnonzero(weights)
    if len(used) < _MAX_COPIED_FRACTION * len(r) and not isinstance(model.jacobian, MatrixFreeJacobian):
        return Subproblem(_copy_rows(problem.J, used), problem.weights[used], scales, problem.damping), r[
            used
        ]
    return Subproblem(problem.J, weights, scales, problem.damping), r


def _copy_rows(J: Compressed, rows: Array) -> Compressed:
    """Return a new matrix of these rows of J."""
    lengths = J.indptr[rows + 1] - J.indptr[rows]
    indptr = np.r_[0, lengths.cumsum()]
    with JacobianAllocation():
        positions_in_J = np.arange(indptr[-1]) + (J.indptr[rows] - indptr[:-1]).repeat(lengths)
        return Compressed(indptr, J.indices[positions_in_J], J.data[positions_in_J])


def _projected_search(
    model: Model, weights: Array, bounds: Bounds, start: _LinearPoint, d: Array
) -> tuple[_LinearPoint, bool]:
    """Backtrack along clip(x + t d) to a point no worse than x. Return it, and whether it is x + d itself."""
    x = start.x
    start_norm = euclidean_norm(weights * model.rows.residuals(start.values))
    bound_ahead = np.where(d < 0, bounds.lower, bounds.upper)
    t_at_bound = (bound_ahead - x) / d
    t_unclipped = min(t_at_bound[d != 0].min(initial=1.0), 1.0)  # up to here, the path is straight
    t = 1.0
    while True:
        y = bounds.clip(x + t * d)
        if t == t_unclipped < 1.0:  # rounding must not leave the first bound just out of reach
            arriving = t_at_bound == t
            y[arriving] = bound_ahead[arriving]
        point = _LinearPoint(y, start.values + model.jacobian.matvec(y - x))
        if euclidean_norm(weights * model.rows.residuals(point.values)) <= start_norm:
            return point, t_unclipped == 1.0
        if t == t_unclipped:  # no bound is to blame, so an inequality has come in the way
            return _minimise_on_segment(model, weights, start, point, start_norm), False
        t = max(t / 4, t_unclipped) if t > _MIN_PROJECTED_STEP else t_unclipped


def _minimise_on_segment(
    model: Model, weights: Array, start: _LinearPoint, end: _LinearPoint, start_norm: float
) -> _LinearPoint:
    """Return a point just past the minimum between `start` and `end`.

    The squared residual is convex along the segment, so the zero of its derivative is found by bisection.
    """
    change = end.values - start.values
    # The derivative is proportional to the product of this with the residuals.
    weighted_change = weights * (weights * change / start_norm)
    low = 0.0
    high = 1.0
    while high - low > _BISECTION_TOLERANCE * high > _MIN_BRACKET:
        t = (low + high) / 2 if low else high / 8  # shrink faster until the minimum is bracketed away from 0
        if inner(weighted_change, model.rows.residuals(start.values + t * change)) > 0:
            high = t
        else:
            low = t
    return _LinearPoint(start.x + high * (end.x - start.x), start.values + high * change)
