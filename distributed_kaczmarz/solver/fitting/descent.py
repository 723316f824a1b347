"""Run the Levenberg-Marquardt descents of a fit, and decide when each has come to rest.

A fit scales the Jacobian's columns to unit length, and a robust loss reweights its rows in each step. A
descent is at rest when one of these holds:

- no step can be found, or the last has hardly changed any unknown;
- x is a root, to within rounding;
- the decrease that is still to come is negligible, and the last digits are not wanted.

Whether the point is then a minimum is a separate question, for `minimum_check.py`.
"""

import math
from collections.abc import Generator

import numpy as np

from ..driver.best import BestPoint
from ..driver.verbose import Iteration
from ..least_squares.levenberg_marquardt import LevenbergMarquardt, Scaling
from ..least_squares.model_solver import ModelSolver
from ..linalg.vectors import Array
from .objective import Objective
from .stationarity import NEGLIGIBLE_DECREASE, StationarityTest

# A *small* fit has up to so many unknowns. It goes on to the last digit, and gets the most thorough checks.
MAX_SMALL_FIT = 200
MAX_STEPS_PER_TURN = 100  # a descent that is still crawling after these gives way to other attempts
NEARLY_ZERO = 1e-8  # an unknown below this fraction of its typical size is taken to be 0

_STEP_TOLERANCE = 1e-9  # a step that changes no unknown by a larger fraction is the last
_ASSUMED_RATE = 0.5  # the ratio of one step's decrease to the last, while there is no last
_MAX_RATE = 0.9  # slower rates are lost in the scatter of the decreases
_MAX_HARMLESS_DAMPING = 1e-7  # this much hides no decrease worth having
_ROOT_SEARCH_MISFIT = 1e-8  # the fraction of the first misfit below which a root is looked for
_ZEROING_THRESHOLDS = NEARLY_ZERO, 1e-3  # unknowns below these fractions of their sizes are tried at 0
_MAX_STEPS_NEAR_ROOT = 25  # for rows that are far smaller than the others to reach their own rounding


def has_hardly_moved(before: Array, after: Array) -> bool:
    """Return whether every unknown has kept its value, to within the tolerance on steps."""
    return bool((np.abs(after - before) <= _STEP_TOLERANCE * np.abs(before)).all())


class Descents:
    """Runs descents on a model, one after another, and holds what they share.

    Attributes
    ----------
    model, solver : Objective, ModelSolver
        The problem, and the solver of its linear subproblems.
    start : ndarray
        The start of the fit.
    is_small : bool
        Whether there are at most `MAX_SMALL_FIT` unknowns.
    best : BestPoint
        The best point that any iteration has reached.
    """

    def __init__(self, model: Objective) -> None:
        self.model = model
        self.solver = ModelSolver(model, root_expected=False)
        self.start = model.x.copy()
        self.is_small = len(model.x) <= MAX_SMALL_FIT
        self.best = BestPoint(self.start)
        self._first_misfit = math.inf
        self._steps_near_root = 0
        self._test: StationarityTest | None = None

    def record_start(self) -> None:
        """Note the misfit at the model's x, which must be the start."""
        self._first_misfit = self.model.misfit()
        self.best.offer(self.model.x, self._first_misfit)

    def new(
        self, damping: float, margin: float = 0.0, min_column_norms: Array | float = 0.0
    ) -> LevenbergMarquardt:
        """Return a descent for `run`. The arguments are those of `LevenbergMarquardt`."""
        return LevenbergMarquardt(
            self.model,
            self.solver,
            Scaling.COLUMNS,
            margin=margin,
            damping=damping,
            min_column_norms=min_column_norms,
        )

    def run(
        self, descent: LevenbergMarquardt, max_steps: float = math.inf, after_nudge: bool = False
    ) -> Generator[Iteration, None, bool]:
        """Descend from the model's x, and yield each iteration. Return False if `max_steps` cut it short.

        A descent `after_nudge` only has to show whether there is a lower point, so it skips the last digits.
        """
        if self._steps_near_root >= _MAX_STEPS_NEAR_ROOT and self.test_here().is_near_root():
            return True
        previous_x = self.model.x
        previous_reduction = 0.0
        for count, step in enumerate(descent.steps(), start=1):
            self.best.offer(step.x, step.misfit)
            yield step.as_iteration("nudge" if after_nudge else "descent")
            if has_hardly_moved(previous_x, step.x):
                break
            if step.misfit <= _ROOT_SEARCH_MISFIT * self._first_misfit:
                if self._move_to_root_with_zeros():
                    yield self.record_jump()
                    break
                if self._has_reached_root():
                    break
            is_nearly_done = _is_remainder_negligible(step.reduction, previous_reduction)
            if is_nearly_done and (after_nudge or self._may_skip_last_digits(descent)):
                break
            if count >= max_steps:
                return False
            previous_x = step.x
            previous_reduction = step.reduction
        return True

    def record_jump(self) -> Iteration:
        """Return the iteration for a move of the model that was no step of a descent, and note its point."""
        misfit = self.model.misfit()
        self.best.offer(self.model.x, misfit)
        return Iteration("probe", misfit)

    def test_here(self) -> StationarityTest:
        """Linearise the model, and return the test of its x. It is made once for each point."""
        self.model.linearise()
        if self._test is None or self._test.x is not self.model.x:
            self._test = StationarityTest(self.model, self.start)
        return self._test

    def _may_skip_last_digits(self, descent: LevenbergMarquardt) -> bool:
        """Return whether the fit is large, so that steps are expensive, and x is already stationary."""
        if self.is_small:
            return False
        return descent.damping.value <= _MAX_HARMLESS_DAMPING and self.test_here().passes_by_jacobian()

    def _move_to_root_with_zeros(self) -> bool:
        """Set the tiny unknowns to exactly 0, if that gives a root. Return whether it did.

        An unknown that converges to 0 never gets there, since its rounding error shrinks with it.
        """
        model = self.model
        test = self.test_here()
        if test.is_root():
            return False
        here = model.x
        half_misfit = model.misfit() / 2
        last_tried = here
        for threshold in _ZEROING_THRESHOLDS:
            x = model.bounds.clip(np.where(np.abs(here) < threshold * test.sizes, 0.0, here))
            if np.array_equal(x, last_tried):
                continue
            last_tried = x
            model.tolerates_errors = True  # f may well be undefined at 0
            misfit = model.misfit_at(x)
            if misfit <= min(test.rounding_misfit_at(x), half_misfit):
                model.move_to(x)
                if not misfit or self.test_here().is_root():
                    return True
            model.move_to(here)
        return False

    def _has_reached_root(self) -> bool:
        """Return whether x is a root, or has been near one for long enough. Each call counts as a step."""
        test = self.test_here()
        if test.is_near_root():
            self._steps_near_root += 1
            if self._steps_near_root >= _MAX_STEPS_NEAR_ROOT:
                return True
        return test.is_root()


def _is_remainder_negligible(reduction: float, previous_reduction: float) -> bool:
    """Return whether the reductions to come are negligible, if they go on shrinking at the present rate."""
    rate = min(reduction / previous_reduction, _MAX_RATE) if previous_reduction > 0.0 else _ASSUMED_RATE
    # They are a geometric series, whose sum is reduction · rate / (1 − rate).
    return reduction * rate <= NEGLIGIBLE_DECREASE * (1 - rate)
