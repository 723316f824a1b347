"""Damped steps on all rows at once (Levenberg, 1944; Marquardt, 1963).

With r the rows' residuals, J their Jacobian, W their weights and S the unknowns' scales, a step d minimises

    ‖W (r + J d)‖² + λ ‖S⁻¹ d‖².

W may scale each row to unit length, as Kaczmarz's step does, and S each column, as Moré (1978) does. How
exactly an iteration solves for d follows how exact the linear model was (Eisenstat and Walker, 1996).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..driver.best import place
from ..driver.phases import Iteration
from ..linalg.compressed import inner, length_of
from ..linalg.interface import CALL, Subproblem
from ..linalg.sparse.lu import SparseLU
from ..linalg.vectors import Array
from .active_set import bounded_step
from .damping import Damping
from .matrix_free import ModelSolver
from .model import Model, reciprocal

_HIDDEN_REDUCTION = 1e-13  # a share of the square that rounding can hide
_SHRINKING = 0.9  # below round-off, steps go on only while each is this much shorter than the last
_SUFFICIENT, _GOOD = 1e-4, 0.75  # ratios of a step that is taken, and that needs no correction (Moré's)
_SHORTEST_NEWTON = 1 / 32  # share of Newton's step. If that is still too long, the Jacobian is near singular
_CUT_SHORT = 0.3  # a predicted reduction below which inequalities have cut a step short
_LONGEST_CORRECTION = 0.5  # of the step. Beyond it, the second-order term is no small one
_SHORTEST = {True: 0.3, False: 1e-4}  # share of a step, if factored or not. A new step by iterations is dear
_ROUGH, _ROUGHEST, _FINEST = 0.1, 0.3, 1e-14  # accuracies of iterations: at first, and the bounds
_SPARE = {"residual": 0.3, "rse": 0.1}  # the share of the stop rule's limit at which iterations aim
_TRIED_ROW, _TRIED_ENTRY = 20, 2  # their measured work, when a point is tried


class Scaling(NamedTuple):
    rows: bool
    columns: bool


ROWS, COLUMNS, BOTH = Scaling(True, False), Scaling(False, True), Scaling(True, True)


class Step(NamedTuple):
    """A point that was tried. All but `x` and `values` is weighted, and relative to ‖W r‖ before the step."""

    x: Array
    values: Array
    residuals: Array
    error: Array  # by how much the linear model missed those
    predicted: float  # the reduction of the square, by the linear model
    actual: float
    size: float  # ‖W J d‖

    @property
    def below_round_off(self) -> bool:
        return abs(self.predicted) < _HIDDEN_REDUCTION and self.actual > -10 * _HIDDEN_REDUCTION

    @property
    def ratio(self) -> float:
        return 1.0 if self.below_round_off else self.actual / self.predicted if self.predicted > 0 else -1.0


class LevenbergMarquardt:
    """Moves `model.x` for as long as a step can be found.

    margin: the share of the way to a bound that a step leaves.
    sizes: the least that the columns are taken to have.
    """

    def __init__(
        self, model: Model, solver: ModelSolver, scaling: Scaling, *,
        margin: float, damping: float = 0.0, sizes: Array | float = 0.0,
    ) -> None:  # fmt: skip
        self._model, self._solver, self._scaling = model, solver, scaling
        self._margin, self.damping = margin, Damping(damping)
        self._sizes, self._scales = sizes, np.ones(len(model.x))
        self._accuracy = 0.0 if model.is_linear and not (model.boxed or model.has_inequalities) else _ROUGH
        self.norm = math.inf  # ‖W r‖

    def steps(self) -> Iterator[Step]:
        """Yields each step."""
        model, last_size = self._model, math.inf
        while self._linearise():
            while True:
                problem = Subproblem(model.jacobian.rows(), self._weights, self._scales, self.damping.value)
                y, unhindered = bounded_step(model, self._solver, problem, self._accuracy, self._margin)
                if not (d := y - model.x).any():
                    return
                step, shortened = self._line_search(problem, y, d, unhindered)
                if step.size <= _SHRINKING * last_size if step.below_round_off else step.ratio > _SUFFICIENT:
                    break
                place(model.run, model.x)
                if step.below_round_off or not self.damping.rejected():
                    return
                model.check_time()
            self._damping_used = problem.damping
            if model.nonlinear_inequalities and not unhindered and step.predicted < _CUT_SHORT:
                self.damping.rejected()  # the step was too long for its active set, however good the model is
            else:
                self.damping.accepted(step.ratio, shortened)
            last_size = step.size if step.below_round_off else math.inf
            curvature = length_of(step.error) / (step.size * step.size or 1.0)
            self._accuracy = min(curvature, _ROUGH) if unhindered else _ROUGH
            model.x, model.values, self.norm = step.x, step.values, self.norm * length_of(step.residuals)
            yield step

    def iteration(self, phase: str) -> Iteration:
        """The event for the last step."""
        return Iteration(phase, self._model.misfit(), self._damping_used, self._solver.method)

    def _linearise(self) -> bool:
        """Take the Jacobian, the weights and the scales. False if there is nothing to gain."""
        model, run = self._model, self._model.run
        model.linearise()
        self._weights = model.unit_rows() if self._scaling.rows else model.weights()
        if self._scaling.columns:  # by the most that each has been, or one that fades would run away
            self._sizes = np.maximum(self._sizes, model.column_sizes(self._weights))
            self._scales = reciprocal(self._sizes)
        r = self._weights * model.residuals(model.values)
        self.norm = length_of(r)
        self._r = r / self.norm
        # Iterations need not solve much more exactly than the stop rule asks.
        if limits := [limit for limit in (run.tol, run.norm_limit) if limit > 0]:
            asked = _SPARE["residual"] * min(limits) / (model.misfit() or 1.0)
        else:
            asked = _SPARE["rse"] * math.sqrt(max(run.rse, 0.0))
        self._accuracy = min(max(self._accuracy, asked, _FINEST), _ROUGHEST)
        return bool(0.0 < self.norm < math.inf)

    def _line_search(self, problem: Subproblem, y: Array, d: Array, unhindered: bool) -> tuple[Step, bool]:
        """The point to judge on the way to y, and whether the step was shortened."""
        model, solver, t = self._model, self._solver, 1.0
        step = self._try(y, change := model.times(d))
        is_newtons = unhindered and self._scaling.rows and isinstance(problem.solver, SparseLU)
        if is_newtons and step.ratio < _GOOD and (found := (self._natural(problem, step, d, change))):
            return found, False
        if solver.factoring and -math.inf < step.ratio < _GOOD:
            # A second-order correction: solving for the model's error turns the step along a curved valley.
            # Transtrum and Sethna (2012) call it geodesic acceleration.
            correction = solver.solve(problem, self.norm * step.error, _ROUGH)
            sizes = reciprocal(self._scales)
            if length_of(correction * sizes) < _LONGEST_CORRECTION * length_of(d * sizes):
                step = max(step, self._try(model.clipped(y - correction), change), key=lambda s: s.actual)
                place(model.run, step.x)
        while not step.ratio > _SUFFICIENT and t > _SHORTEST[solver.factoring]:
            t /= 2
            step = self._try(model.clipped(model.x + t * d), t * change)
        return step, t < 1.0

    def _natural(self, problem: Subproblem, whole: Step, d: Array, change: Array) -> Step | None:
        """A share of Newton's step d after which the same Jacobian gives a shorter one (Deuflhard, 2004).

        On a mesh, ‖f‖ may rise a hundredfold on the way to the root, and damping would crawl.
        """
        model, step, t = self._model, whole, 1.0
        while t >= _SHORTEST_NEWTON:
            step = step if t == 1.0 else self._try(model.clipped(model.x + t * d), t * change)
            if step.actual > -math.inf:
                following = self._solver.solve(problem, self.norm * step.residuals, _ROUGH)
                left = length_of(following) / length_of(d)
                if (step := step._replace(actual=1 - left * left)).ratio > _GOOD:
                    return step
            t /= 2
        place(model.run, whole.x)
        return None

    def _try(self, x: Array, change: Array) -> Step:
        model, r, weights = self._model, self._r, self._weights / self.norm
        self._solver.work += 3 * CALL + _TRIED_ROW * len(r) + _TRIED_ENTRY * model.jacobian.size
        values = model.values_at(x)
        linear, found = weights * model.residuals(model.values + change), weights * model.residuals(values)
        predicted, actual = inner(r - linear, r + linear), inner(r - found, r + found)
        actual = -math.inf if math.isnan(actual) else actual
        return Step(x, values, found, found - linear, predicted, actual, length_of(weights * change))
