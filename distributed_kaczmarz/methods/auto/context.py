"""What the phases of one solve by Auto share: the problem, the best point so far, and the way to descend."""

import math
from collections.abc import Generator
from functools import cached_property

from ...solver.driver.best import BestPoint
from ...solver.driver.verbose import Iteration
from ...solver.engine.run import Run
from ...solver.least_squares.levenberg_marquardt import LevenbergMarquardt, Scaling, StopRule
from ...solver.least_squares.model import Model
from ...solver.least_squares.model_solver import ModelSolver
from ...solver.linalg.interface import CheckTime
from ...solver.problem import Problem
from .constants import MAX_STEPS_WITHOUT_PROGRESS, NEW_MINIMUM_RATIO, PROGRESS_RATIO
from .rounds import Rounds

_MIN_RELATIVE_NOISE = 1e-4  # a limit on ‖f‖ above this fraction of the start's is taken for the data's noise
_WORK_PER_EVALUATION = 300  # a guess, in nanoseconds, for one of the user's residuals or gradients

# Reductions by one step, as fractions of the squared residual.
_NEGLIGIBLE_REDUCTION = 1e-9  # this ends a descent
_REDUCTION_AT_MINIMUM = 1e-6  # a descent that ends with less has found a minimum
_MAX_DAMPING_AT_REST = 1.0  # above this λ, a small reduction shows only that the step is short


class Context:
    """The state of one solve.

    The rounds, the model and the linear solver are made when a phase first needs them, since a tiny system
    is often solved in less time than that takes.

    Attributes
    ----------
    run : Run
        The engine's state, whose x the supervisor tests against the stop rule after each iteration.
    start : ndarray
        The first x.
    stop_rule : StopRule
        The limits that the user has asked for.
    best : BestPoint
        The point of lowest misfit so far.
    stops_at_noise : bool
        Whether the stop rule is taken for the noise of the data. The phase `choose_start` decides.
    best_is_minimum : bool
        Whether the last `minimise` came to rest at a minimum.
    """

    def __init__(self, run: Run, problem: Problem, max_nonzeros: int, check_time: CheckTime) -> None:
        self.run = run
        self.problem = problem
        self.max_nonzeros = max_nonzeros
        self._check_time = check_time
        self.start = run.x.copy()
        self.stop_rule = StopRule(_optional(run.tol), _optional(run.norm_tol), _optional(run.rse))
        self.best = BestPoint(self.start)
        self.stops_at_noise = False
        self.best_is_minimum = False

    @cached_property
    def rounds(self) -> Rounds:
        """The single steps."""
        return Rounds(self.run, self.problem)

    @cached_property
    def model(self) -> Model:
        """The problem as least squares, on which the descents work."""
        return Model(self.run, self.problem, self.max_nonzeros, self._check_time)

    @cached_property
    def solver(self) -> ModelSolver:
        """The linear solver, which learns from one descent for the next."""
        return ModelSolver(self.model, root_expected=True)

    @property
    def work(self) -> float:
        """The work so far, in about nanoseconds. It is counted, not timed, so that results repeat."""
        evaluations = self.run.residual_count + self.run.gradient_count
        return float(self.solver.work + _WORK_PER_EVALUATION * evaluations)

    def is_stop_rule_loose(self, start_misfit: float) -> bool:
        """Return whether there is no `tol`, and the limit on ‖f‖ is so large that it must stand for noise."""
        rule = self.stop_rule
        if rule.tol is not None or rule.residual_norm is None:
            return False
        return bool(rule.residual_norm > _MIN_RELATIVE_NOISE * start_misfit)

    def descend(self, phase: str, scaling: Scaling, damping: float = 0.0) -> Generator[Iteration, None, bool]:
        """Descend from the model's x until it is at rest or makes no progress. Return whether it is at rest.

        `phase` is the name that the iterations report, and `damping` is the first λ.
        """
        model = self.model
        descent = LevenbergMarquardt(
            model, self.solver, scaling, margin=model.bound_margin, damping=damping, stop_rule=self.stop_rule
        )
        # With scaled rows, a descent lowers another norm than the misfit. A new low of either is progress.
        lowest_misfit = math.inf
        lowest_norm = math.inf
        steps_without_progress = 0
        for step in descent.steps():
            self.best.offer(step.x, step.misfit)
            yield step.as_iteration(phase)
            if (
                step.misfit < PROGRESS_RATIO * lowest_misfit
                or step.weighted_norm < PROGRESS_RATIO * lowest_norm
            ):
                lowest_misfit = min(step.misfit, lowest_misfit)
                lowest_norm = min(step.weighted_norm, lowest_norm)
                steps_without_progress = 0
            else:
                steps_without_progress += 1
            has_stopped = (
                step.reduction < _NEGLIGIBLE_REDUCTION and descent.damping.value < _MAX_DAMPING_AT_REST
            )
            if has_stopped or steps_without_progress >= MAX_STEPS_WITHOUT_PROGRESS:
                return step.reduction < _REDUCTION_AT_MINIMUM
        return True

    def minimise(self) -> Generator[Iteration, None, None]:
        """Descend to a minimum of the misfit itself: from the model's x, then from any better point."""
        self.best_is_minimum = yield from self.descend("minimise", Scaling.COLUMNS)
        if self.best.misfit < NEW_MINIMUM_RATIO * self.model.misfit():
            self.model.move_to(self.best.x)
            self.best_is_minimum = yield from self.descend("minimise", Scaling.COLUMNS)


def _optional(limit: float) -> float | None:
    """Convert a limit of the compiled run, which is negative if it was not asked for."""
    return limit if limit >= 0 else None
