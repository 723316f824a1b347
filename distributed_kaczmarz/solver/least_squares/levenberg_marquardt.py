"""The Levenberg-Marquardt descent (Levenberg, 1944; Marquardt, 1963).

With r the rows' residuals, J their Jacobian, W their weights and S the unknowns' scales, a step d minimises

    ‖W (r + J d)‖² + λ ‖S⁻¹ d‖²,  with x + d within the bounds.

W may scale each row to unit length, as a Kaczmarz step does, and S each column, as Moré (1978) does. A step
is judged by the *ratio* of the actual reduction of ‖W r‖² to the reduction that the linear model predicts:

    repeat
        take J, W and S at x
        find d (`active_set.py`)
        try x + d, and if its ratio is poor:
            with a sparse LU, take a fraction of d after which Newton's next step is shorter (Deuflhard, 2004)
            with any factors, try a second-order correction (Transtrum and Sethna, 2012)
            try shorter steps
        if the ratio is above 10⁻⁴:
            move x. λ falls if the ratio is near 1, and rises if it is poor, or if nonlinear inequalities have
            cut the step short (`damping.py`)
        else:
            raise λ, and find d again

d is first sought by iterations, and J is factored once they have cost as much as that would
(`linalg/choice.py`). How exactly they solve for d follows how exact the linear model was in the last step
(Eisenstat and Walker, 1996).
"""

import math
from collections.abc import Iterator
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from ..driver.best import set_x
from ..driver.verbose import Iteration
from ..linalg.compressed import euclidean_norm, inner
from ..linalg.interface import NS_PER_CALL, Subproblem
from ..linalg.sparse.lu import SparseLU
from ..linalg.vectors import Array
from .active_set import Proposal, bounded_step
from .damping import Damping
from .model import Model
from .model_solver import ModelSolver
from .stacked_rows import reciprocal

# Judging a step. Reductions are fractions of ‖W r‖².
_MIN_RATIO = 1e-4  # of a step that is accepted
_GOOD_RATIO = 0.75  # of a step that needs no correction. Both are Moré's
_ROUND_OFF_REDUCTION = 1e-13  # rounding can hide a smaller one
_MIN_CONTRACTION = 0.9  # below round-off, steps go on only while each is at most this fraction of the last
_CUT_SHORT_REDUCTION = 0.3  # if a hindered step predicts less, inequalities have cut it short

# The line search. Lengths are fractions of the step.
_MIN_NEWTON_LENGTH = 1 / 32  # if that is still too long, the Jacobian is nearly singular
_MAX_CORRECTION = 0.5  # beyond this, the second-order term is not a small one
_MIN_LENGTH_IF_FACTORED = 0.3
_MIN_LENGTH_IF_ITERATED = 1e-4  # far shorter, since a new step by iterations is expensive

# The relative residual at which an iterative linear solver may stop.
_ROUGH_ACCURACY = 0.1  # for the first step, and for corrections
_ROUGHEST_ACCURACY = 0.3
_FINEST_ACCURACY = 1e-14
_RESIDUAL_AIM = 0.3  # the fraction of the stop rule's limit on the residuals at which iterations aim
_RSE_AIM = 0.1  # the same for its limit on the relative error

# The measured work of trying a point, in about nanoseconds.
_TRIAL_WORK_PER_ROW = 20
_TRIAL_WORK_PER_ENTRY = 2


class Scaling(Flag):
    """Which of the Jacobian's rows and columns are scaled to unit length."""

    NONE = 0
    ROWS = auto()
    COLUMNS = auto()
    BOTH = ROWS | COLUMNS


class StopRule(NamedTuple):
    """The limits at which the solve will stop. Each is None if it was not asked for."""

    tol: float | None = None  # on the largest residual
    residual_norm: float | None = None  # on ‖f‖
    rse: float | None = None  # on the relative squared error of x


NO_STOP_RULE = StopRule()


class Step(NamedTuple):
    """A step that has been taken."""

    x: Array
    misfit: float
    weighted_norm: float  # ‖W r‖ at x, with the weights from before the step
    reduction: float  # the fraction of ‖W r‖² that the step has removed
    damping: float  # the λ with which it was found
    solver: str  # the name of the linear solver

    def as_iteration(self, phase: str) -> Iteration:
        """Return the event that reports this step to the supervisor."""
        return Iteration(phase, self.misfit, self.damping, self.solver)


class _Trial(NamedTuple):
    """A point that was tried. All but `x` and `values` is weighted, and relative to ‖W r‖ before the step."""

    x: Array
    values: Array
    residuals: Array
    model_error: Array  # the residuals, less those that the linear model predicted
    predicted_reduction: float
    actual_reduction: float  # −∞ if f is not finite there
    step_size: float  # ‖W J d‖

    @property
    def is_below_round_off(self) -> bool:
        """Whether the step is so small that rounding hides its effect on ‖W r‖²."""
        return (
            abs(self.predicted_reduction) < _ROUND_OFF_REDUCTION
            and self.actual_reduction > -10 * _ROUND_OFF_REDUCTION
        )

    @property
    def ratio(self) -> float:
        """The actual reduction over the predicted one. Below round-off, the linear model is trusted."""
        if self.is_below_round_off:
            return 1.0
        if self.predicted_reduction > 0:
            return self.actual_reduction / self.predicted_reduction
        return -1.0


class _LineSearch:
    """Tries points on the way from the model's x to `proposal.x`, and leaves the run at the one it returns.

    `problem` is the subproblem that gave the proposal, `r` is the weighted residuals at x, and `norm` is ‖r‖.
    """

    def __init__(
        self,
        model: Model,
        solver: ModelSolver,
        problem: Subproblem,
        r: Array,
        norm: float,
        proposal: Proposal,
    ) -> None:
        self._model = model
        self._solver = solver
        self._problem = problem
        self._norm = norm
        self._unit_r = r / norm
        self._end = proposal.x
        self._d = proposal.x - model.x
        self._change = model.jacobian.matvec(self._d)  # of the rows' values, by the linear model

    def search(self, is_newton_step: bool) -> tuple[_Trial, bool]:
        """Return the point by which to judge the step, and whether backtracking has shortened it."""
        trial = self._try(self._end, self._change)
        if is_newton_step and trial.ratio < _GOOD_RATIO:
            monotone = self._find_naturally_monotone(trial)
            if monotone is not None:
                return monotone, False
        if self._solver.factoring and -math.inf < trial.ratio < _GOOD_RATIO:
            trial = self._correct_to_second_order(trial)
        min_length = _MIN_LENGTH_IF_FACTORED if self._solver.factoring else _MIN_LENGTH_IF_ITERATED
        t = 1.0
        while not trial.ratio > _MIN_RATIO and t > min_length:
            t /= 2
            trial = self._try_fraction(t)
        return trial, t < 1.0

    def _find_naturally_monotone(self, whole: _Trial) -> _Trial | None:
        """Find a fraction of Newton's step after which the same Jacobian gives a shorter step, or None.

        This is Deuflhard's test of natural monotonicity. On a mesh, ‖f‖ may rise a hundredfold on the way to
        the root, and damping would crawl. So the reduction that is returned is that of the squared step.
        """
        t = 1.0
        while t >= _MIN_NEWTON_LENGTH:
            trial = whole if t == 1.0 else self._try_fraction(t)
            if trial.actual_reduction > -math.inf:
                next_step = self._solver.solve(self._problem, self._norm * trial.residuals, _ROUGH_ACCURACY)
                contraction = euclidean_norm(next_step) / euclidean_norm(self._d)
                trial = trial._replace(actual_reduction=1 - contraction * contraction)
                if trial.ratio > _GOOD_RATIO:
                    return trial
            t /= 2
        set_x(self._model.run, whole.x)
        return None

    def _correct_to_second_order(self, whole: _Trial) -> _Trial:
        """Return the better of the whole step and the same step with a second-order correction.

        Solving for the linear model's error turns the step along a curved valley. Transtrum and Sethna call
        this geodesic acceleration. It reuses the factors, so it is cheap.
        """
        correction = self._solver.solve(self._problem, self._norm * whole.model_error, _ROUGH_ACCURACY)
        column_norms = reciprocal(self._problem.scales)
        if not euclidean_norm(correction * column_norms) < _MAX_CORRECTION * euclidean_norm(
            self._d * column_norms
        ):
            return whole
        corrected = self._try(self._model.bounds.clip(self._end - correction), self._change)
        better = corrected if corrected.actual_reduction > whole.actual_reduction else whole
        set_x(self._model.run, better.x)
        return better

    def _try_fraction(self, t: float) -> _Trial:
        return self._try(self._model.bounds.clip(self._model.x + t * self._d), t * self._change)

    def _try(self, x: Array, predicted_change: Array) -> _Trial:
        """Evaluate the rows at x, and compare them with the change that the linear model predicts."""
        model = self._model
        r = self._unit_r
        self._solver.work += (
            3 * NS_PER_CALL + _TRIAL_WORK_PER_ROW * len(r) + _TRIAL_WORK_PER_ENTRY * model.jacobian.nnz
        )
        values = model.evaluate(x)
        weights = self._problem.weights / self._norm
        predicted = weights * model.rows.residuals(model.values + predicted_change)
        actual = weights * model.rows.residuals(values)
        # ⟨a − b, a + b⟩ is ‖a‖² − ‖b‖², without the cancellation.
        predicted_reduction = inner(r - predicted, r + predicted)
        actual_reduction = inner(r - actual, r + actual)
        if math.isnan(actual_reduction):
            actual_reduction = -math.inf
        step_size = euclidean_norm(weights * predicted_change)
        return _Trial(x, values, actual, actual - predicted, predicted_reduction, actual_reduction, step_size)


class LevenbergMarquardt:
    """A descent that moves a model for as long as a step can be found. The caller decides when to stop.

    Parameters
    ----------
    model, solver : Model, ModelSolver
        The problem, and the solver of its linear subproblems.
    scaling : Scaling
        Without scaled rows, the descent lowers the model's misfit itself.
    margin : float
        The fraction of the way to a bound that a step leaves.
    damping : float
        The first λ.
    min_column_norms : ndarray or float
        Columns are scaled as if they were at least this long.
    stop_rule : StopRule
        Subproblems are not solved much more exactly than this asks.
    """

    def __init__(
        self,
        model: Model,
        solver: ModelSolver,
        scaling: Scaling,
        *,
        margin: float,
        damping: float = 0.0,
        min_column_norms: Array | float = 0.0,
        stop_rule: StopRule = NO_STOP_RULE,
    ) -> None:
        self.damping = Damping(damping)
        self._model = model
        self._solver = solver
        self._scales_rows = Scaling.ROWS in scaling
        self._scales_columns = Scaling.COLUMNS in scaling
        self._margin = margin
        self._column_norms = min_column_norms
        self._unit_scales = np.ones(len(model.x))
        self._stop_rule = stop_rule
        rows = model.rows
        one_step_suffices = rows.are_all_constant and not (model.bounds.exist or rows.have_inequalities)
        self._accuracy = 0.0 if one_step_suffices else _ROUGH_ACCURACY

    def steps(self) -> Iterator[Step]:
        """Move the model by one step after another, and yield each. A new call resumes with the same λ."""
        model = self._model
        last_tiny_step = math.inf  # the size of the last step, if that was below round-off
        while True:
            model.linearise()
            weights = model.unit_row_weights() if self._scales_rows else model.loss_weights()
            scales = self._update_scales(weights)
            r = weights * model.residuals()
            norm = euclidean_norm(r)
            self._accuracy = min(
                max(self._accuracy, self._accuracy_for_stop_rule(), _FINEST_ACCURACY), _ROUGHEST_ACCURACY
            )
            if not 0.0 < norm < math.inf:
                return

            while True:  # raise λ until a step is accepted
                problem = Subproblem(model.jacobian.matrix, weights, scales, self.damping.value)
                proposal = bounded_step(model, self._solver, problem, self._accuracy, self._margin)
                if not (proposal.x - model.x).any():
                    return
                is_newton_step = (
                    proposal.unhindered and self._scales_rows and isinstance(problem.solver, SparseLU)
                )
                line_search = _LineSearch(model, self._solver, problem, r, norm, proposal)
                trial, shortened = line_search.search(is_newton_step)
                del line_search  # it holds the factors, which must be freed before the next are made
                if _is_acceptable(trial, last_tiny_step):
                    break
                model.restore_run()
                if trial.is_below_round_off or not self.damping.increase():
                    return
                model.check_time()

            self._adapt_to(trial, shortened, proposal.unhindered)
            last_tiny_step = trial.step_size if trial.is_below_round_off else math.inf
            model.accept(trial.x, trial.values)
            yield Step(
                x=trial.x,
                misfit=model.misfit(),
                weighted_norm=norm * euclidean_norm(trial.residuals),
                reduction=trial.actual_reduction,
                damping=problem.damping,
                solver=self._solver.method,
            )

    def _update_scales(self, weights: Array) -> Array:
        """Return the diagonal of S, for the Jacobian that has just been taken."""
        if not self._scales_columns:
            return self._unit_scales
        # Use the largest norm that each column has had, or an unknown whose column fades would run away.
        self._column_norms = np.maximum(self._column_norms, self._model.jacobian.column_norms(weights))
        return reciprocal(self._column_norms)

    def _accuracy_for_stop_rule(self) -> float:
        """Return the relative residual of a subproblem that would meet the stop rule with some to spare."""
        rule = self._stop_rule
        limits = [limit for limit in (rule.tol, rule.residual_norm) if limit]
        if limits:
            aim = _RESIDUAL_AIM * min(limits)
            misfit = self._model.misfit()
            return aim / misfit if misfit else aim
        if rule.rse is not None:
            return _RSE_AIM * math.sqrt(rule.rse)
        return 0.0

    def _adapt_to(self, accepted: _Trial, shortened: bool, unhindered: bool) -> None:
        """Set the damping and the accuracy for the next step."""
        was_cut_short = not unhindered and accepted.predicted_reduction < _CUT_SHORT_REDUCTION
        if was_cut_short and self._model.rows.have_nonlinear_inequalities:
            self.damping.increase()  # the step was too long for its active set, however good the model is
        else:
            self.damping.update(accepted.ratio, shortened)

        self._accuracy = _ROUGH_ACCURACY
        if unhindered:
            # There is no use in solving more exactly than the linear model holds.
            squared_step = accepted.step_size * accepted.step_size
            error = euclidean_norm(accepted.model_error)
            curvature = error / squared_step if squared_step else error
            self._accuracy = min(curvature, _ROUGH_ACCURACY)


def _is_acceptable(trial: _Trial, last_tiny_step: float) -> bool:
    """Return whether to take the step. Where rounding hides the reduction, the steps must keep shrinking."""
    if trial.is_below_round_off:
        return trial.step_size <= _MIN_CONTRACTION * last_tiny_step
    return trial.ratio > _MIN_RATIO
