"""Measure, at little cost, why a solve has not converged. `advice.py` draws the conclusions.

`Evidence` answers questions such as these, each only when it is asked:

- What would a Kaczmarz step on the worst row do, and would a bound block it?
- Is the error still falling, and how fast?
- Does x keep travelling in one direction?
- Do the sets have a common point at all?

The measurements use up the run: they move its x, and add to its counts. They only choose the wording of a
message, and never change a result, so their thresholds are rules of thumb.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..engine.moves import try_move_to
from ..engine.projections import distances
from ..engine.run import Run
from ..engine.stopping import violation
from ..linalg.vectors import Array, argmax_abs
from ..native import entry
from ..problem import Problem
from ..result import History
from ..sets import Box
from ..systems.evaluation import gradient_of

ROUNDING = 64 * 2.0**-52  # a relative error of up to this is put down to rounding

_EXAMINED_ROWS = 8  # how many of the rows with the largest residuals are looked at

# The trend of the error. Each ratio compares the rate in the last half of the solve with an earlier one.
_MIN_STANDARD_ERRORS = 5  # a rate must be this many times its standard error to count
_MIN_LOG_DECREASE = 1e-10  # and must add up to this much
_LEVELLING_RATIO = 1 / 5  # below this, the error is levelling off
_SLOWING_RATIO = 0.7  # below this, it still falls, but ever more slowly

# The travel of x.
_MAX_CHECKPOINT_FRACTION = 0.75  # of all iterations. A later checkpoint is too near the end to compare
_MIN_COSINE = 0.9  # between two legs of the path, if they go the same way
_MIN_STEPS_PER_LEG = 3  # a shorter leg could be a few steps to and fro

# The search for a gap between the sets.
_MAX_SWEEPS = 2048
_MIN_PROJECTED_ENTRIES = 10**6  # the work that is allowed, however short the solve was
_GAP_MARGIN = 1e3  # a gap must be this many times larger than rounding, and than the way still to go


class Checkpoint(NamedTuple):
    """A copy of x from during the solve."""

    iteration: int
    x: Array


class Row(NamedTuple):
    """One equation at the final x, and the Kaczmarz step on it."""

    i: int
    residual: float  # |fᵢ(x)|
    term_size: float  # Σⱼ |∂fᵢ/∂xⱼ · xⱼ|. The residual cannot get below the rounding of that
    step_length: float  # infinite if the gradient vanishes
    free_fraction: float  # the fraction of the step's effect on the residual that the bounds leave
    blocked_unknown: int  # the unknown whose bound takes away the most


class Trend(NamedTuple):
    """A steady decrease, as exp(−rate · iteration)."""

    rate: float
    is_slowing: bool


class Gap(NamedTuple):
    """A set that projections onto the sets cannot stay in, and how far from it they end."""

    set_index: int
    distance: float


class _Rate(NamedTuple):
    """The rate at which a fitted straight line falls, and whether that stands out from the scatter."""

    value: float
    is_significant: bool


@dataclass
class Evidence:
    """The final state of a solve, and what can be measured about it."""

    run: Run
    problem: Problem
    x: Array
    residuals: Array  # f(x)
    residual_norm: float
    set_distance: float  # from x to the farthest set
    history: History
    checkpoints: list[Checkpoint]  # each at about twice the iterations of the one before

    def __post_init__(self) -> None:
        self.largest_residual = float(_largest_magnitude(self.residuals))

    @cached_property
    def worst_row(self) -> Row:
        """The row with the largest residual."""
        return self._examine_row(int(np.abs(self.residuals).argmax()))

    @cached_property
    def worst_rows(self) -> list[Row]:
        """The few rows with the largest residuals, without any that is met exactly."""
        magnitudes = np.abs(self.residuals)
        largest_first = np.argsort(-magnitudes, kind="stable")[:_EXAMINED_ROWS]
        return [self._examine_row(int(i)) for i in largest_first if magnitudes[i] > 0]

    def _examine_row(self, i: int) -> Row:
        try_move_to(self.run, self.x)
        columns, gradient = gradient_of(self.run, i)
        residual = float(self.residuals[i])
        gradient_norm = _norm(gradient)
        if not gradient_norm > 0:
            return Row(
                i, abs(residual), term_size=0.0, step_length=math.inf, free_fraction=1.0, blocked_unknown=-1
            )

        x = self.x[columns]
        wanted = x - residual / gradient_norm * (gradient / gradient_norm)
        allowed = wanted
        for box in self.problem.constraints:
            if isinstance(box, Box):
                lower = np.broadcast_to(box._lower, self.run.n)[columns]
                upper = np.broadcast_to(box._upper, self.run.n)[columns]
                # If x is outside the box, only a step that takes it farther out is cut.
                allowed = np.clip(allowed, np.minimum(lower, x), np.maximum(upper, x))
        lost_fractions = np.abs((allowed - wanted) * gradient / residual)

        return Row(
            i,
            abs(residual),
            term_size=np.abs(gradient * x).sum(),
            step_length=abs(residual) / gradient_norm,
            free_fraction=1 - lost_fractions.sum(),
            blocked_unknown=int(columns[lost_fractions.argmax()]),
        )

    @cached_property
    def late_points(self) -> Array:
        """The indices of the history's points in the last three quarters of the iterations."""
        return np.flatnonzero(self.history.iterations >= self.run.iteration / 4)

    @cached_property
    def error_trend(self) -> Trend | None:
        """The trend of the error. It is None if that falls by less than it scatters, or is levelling off."""
        iterations = self.history.iterations[self.late_points]
        log_errors = np.log(self.history.error[self.late_points])
        in_last_half = iterations >= self.run.iteration / 2

        earlier = _fit_rate(iterations[~in_last_half], log_errors[~in_last_half])
        latest = _fit_rate(iterations[in_last_half], log_errors[in_last_half])
        if latest.is_significant and not latest.value < _LEVELLING_RATIO * earlier.value:
            return Trend(latest.value, is_slowing=latest.value < _SLOWING_RATIO * earlier.value)

        # A noisy error may show its trend only over both parts, but the last half must bear that out.
        overall = _fit_rate(iterations, log_errors)
        if overall.is_significant and latest.value > overall.value / 2:
            return Trend(overall.value, is_slowing=False)
        return None

    @cached_property
    def _earlier_checkpoints(self) -> list[Checkpoint]:
        """The last two checkpoints that are well before the end, or fewer if there are no two."""
        latest = _MAX_CHECKPOINT_FRACTION * self.run.iteration
        return [checkpoint for checkpoint in self.checkpoints if checkpoint.iteration <= latest][-2:]

    @cached_property
    def is_travelling(self) -> bool:
        """Whether x keeps going one way, and farther than its steps go to and fro."""
        if len(self._earlier_checkpoints) < 2:
            return False
        first, second = self._earlier_checkpoints
        first_leg = second.x - first.x
        second_leg = self.x - second.x
        longest_step = max([self.set_distance, *(row.step_length for row in self.worst_rows)])

        same_way = (first_leg * second_leg).sum() > _MIN_COSINE * _norm(first_leg) * _norm(second_leg)
        return bool(same_way and _norm(second_leg) > _MIN_STEPS_PER_LEG * longest_step)

    @cached_property
    def set_trend(self) -> Trend | None:
        """The trend of the distance to the farthest set, or None unless that has kept falling.

        The history does not have this distance, so it is measured at the checkpoints.
        """
        if len(self._earlier_checkpoints) < 2:
            return None
        first, second = self._earlier_checkpoints
        first_distance = self._set_distance_at(first.x)
        second_distance = self._set_distance_at(second.x)
        if not first_distance > second_distance > self.set_distance * (1 + 1e-9) > 0:
            return None
        rate = math.log(second_distance / self.set_distance) / (self.run.iteration - second.iteration)
        return Trend(rate, is_slowing=True)  # two points cannot show that it is not

    def _set_distance_at(self, x: Array) -> float:
        try_move_to(self.run, x)
        return violation(self.run)

    @cached_property
    def gap(self) -> Gap | None:
        """Proof that the sets do not meet, or None if they do, or if the work allowed cannot tell.

        Projections onto convex sets in turn converge to a common point if there is one. So if the sweeps
        over the sets come to rest at a point that misses a set, there is none.
        """
        run = self.run
        try_move_to(run, self.x)
        # Spend about a tenth of the projections that the solve has done.
        allowed_projections = max(run.projection_count // 10, _MIN_PROJECTED_ENTRIES // run.n)
        max_sweeps = min(allowed_projections // run.sets, _MAX_SWEEPS)

        sweeps = 1
        while sweeps <= max_sweeps:
            _project_in_turn(run, sweeps)
            first_move = self._measure_one_sweep()
            second_move = self._measure_one_sweep()

            set_distances = distances(run)
            largest_distance = set_distances.max()
            rounding = ROUNDING * _norm(run.x)
            if not largest_distance > max(run.set_tol, _GAP_MARGIN * rounding):
                return None

            is_at_rest = second_move <= rounding / 8
            if not is_at_rest and sweeps > 4 and second_move < first_move:
                # Were the sets to meet, x would still have to go at least as far as the gap. But moves that
                # go on shrinking at this ratio add up to only this much.
                way_to_go = second_move * first_move / (first_move - second_move)
                is_at_rest = way_to_go < largest_distance / _GAP_MARGIN
            if is_at_rest:
                return Gap(int(set_distances.argmax()), float(largest_distance))
            sweeps *= 2
        return None

    def _measure_one_sweep(self) -> float:
        """Project onto each set in turn, and return how far that has moved x in all."""
        before = self.run.x.copy()
        _project_in_turn(self.run, 1)
        return _norm(self.run.x - before)


@entry
def _largest_magnitude(values: Array) -> float:
    if len(values) == 0:
        return 0.0
    return abs(values[argmax_abs(values)])


@entry
def _project_in_turn(run: Run, sweeps: int) -> None:
    for k in range(sweeps * run.sets):
        run.project(k % run.sets)


def _norm(vector: Array) -> float:
    """Return the Euclidean norm, with no square that could overflow or underflow."""
    return float(np.hypot.reduce(vector, initial=0.0))


def _fit_rate(iterations: Array, log_errors: Array) -> _Rate:
    """Fit a straight line by least squares. Its rate is NaN if the points are too few, or not finite."""
    count = len(iterations)
    if count < 3 or not np.isfinite(log_errors).all():
        return _Rate(math.nan, is_significant=False)
    t = iterations - iterations.mean()
    y = log_errors - log_errors.mean()
    sum_of_squares = (t * t).sum()

    rate = -(t * y).sum() / sum_of_squares
    variance_about_line = ((y + rate * t) ** 2).sum() / (count - 2)
    standard_error = math.sqrt(variance_about_line / sum_of_squares)
    is_significant = rate > _MIN_STANDARD_ERRORS * standard_error and rate * np.ptp(t) > _MIN_LOG_DECREASE
    return _Rate(float(rate), bool(is_significant))
