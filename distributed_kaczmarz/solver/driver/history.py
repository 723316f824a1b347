"""Collect the points of a solve's `History`, at the iterations that the supervisor chooses.

A point has the work done, the problem's metrics, and the error, which is the RSE if the solution is known and
otherwise ‖f‖. It may have two more things, each of which costs a pass over all rows or all sets:

- the measure of f that the stop rule tests, which is ‖f‖ or the largest |fᵢ|;
- the violation, if there are sets.

So unless they are cheap, those are taken only once the method has done several times as much work again, and
are NaN in between. That is decided by counts, and never by the clock.
"""

import math

import numpy as np

from ...errors import InputError
from ..engine.records import read_records
from ..engine.run import Run
from ..engine.stopping import residual_norm, violation
from ..inputs import checks
from ..linalg.vectors import Array, max_abs, squared_distance
from ..native import entry
from ..problem import Problem
from ..result import History
from ..systems.linear_system import POINTS_PER_BATCH, LinearPart, is_worth_batching, residual_sizes

# So each adds about a tenth at most, as reading a set takes half as long as projecting onto it.
_RESIDUALS_PER_ROW_READ = 10
_PROJECTIONS_PER_SET_READ = 5
_MAX_CHEAP_ENTRIES = 100_000  # compiled code reads so many in about the time that any point takes

# The iteration, the CPU seconds, the counts of residuals, gradients and projections, the RSE, the violation
# and the metrics. It is a plain tuple because making a named one would show in the time of a small solve.
_Point = tuple[int, float, int, int, int, float | None, float, dict[str, float]]
_NOT_MEASURED = (math.nan, math.nan)


@entry
def distance_squared(a: Array, b: Array) -> float:
    """Return ‖a − b‖², summed as in the compiled loop. Python cannot call `squared_distance` itself."""
    return float(squared_distance(a, b))


@entry
def measure_residuals(run: Run) -> tuple[float, float]:
    """Return ‖f(x)‖ and the largest |fᵢ(x)|, and leave f(x) in `run.residual_buffer`."""
    norm = residual_norm(run)
    return norm, max_abs(run.residual_buffer)


class _Ration:
    """Allows a measurement at the start, and then each time that the method has done so much more work."""

    def __init__(self, work_between: int) -> None:
        self._work_between = work_between
        self._next_work = 0

    def take(self, work: int) -> bool:
        """Return True if a measurement is allowed after this much work in all, and count it as taken."""
        if work < self._next_work:
            return False
        self._next_work = work + self._work_between
        return True


class Recorder:
    """Builds the history of one run, whose stop rule has been set.

    With a large sparse matrix, f at every point would cost as much as the method's own sweeps. So there the
    points' x are kept, and f is measured a batch at a time, in one pass over the matrix.
    """

    def __init__(self, run: Run, problem: Problem) -> None:
        self._run = run
        self._problem = problem
        self._points: list[_Point] = []
        self._residual_sizes: list[tuple[float, float]] = []  # from `measure_residuals`, for each point
        self._pending_x: dict[int, Array] = {}  # of the points whose f is still to be measured, by position
        self._rows = _Ration(run.m * _RESIDUALS_PER_ROW_READ)
        self._sets = _Ration(run.sets * _PROJECTIONS_PER_SET_READ)

        # A tolerance of 0 asks for a fixed budget, and is nothing to stop on.
        self._keeps_norm = problem.solution is None or run.norm_tol > 0
        self._keeps_max = run.tol > 0
        self._batched_system: LinearPart | None = None  # set if f is measured in batches
        linear = problem.system._unmixed_linear_part
        if linear is not None and is_worth_batching(linear.matrix):
            self._batched_system = linear

    def rse(self) -> float | None:
        """Return the relative squared error of the run's x, or None if the solution is not known."""
        if self._problem.solution is None:
            return None
        return float(distance_squared(self._run.writable_x, self._problem.solution) / self._run.error_scale)

    def error(self) -> float:
        """Return the error of the run's x."""
        rse = self.rse()
        return residual_norm(self._run) if rse is None else rse

    def add(self, cpu_seconds: float) -> None:
        """Add a point for the run's present x."""
        sizes = _NOT_MEASURED
        if self._are_residuals_due():
            if self._batched_system is None:
                sizes = measure_residuals(self._run)
            else:
                if len(self._pending_x) == POINTS_PER_BATCH:
                    self._measure_pending_points()
                self._pending_x[len(self._points)] = self._run.x.copy()
        set_distance = violation(self._run) if self._is_violation_due() else math.nan
        self._append(cpu_seconds, sizes, set_distance)

    def finish(self, cpu_seconds: float, sizes: tuple[float, float], set_distance: float) -> History:
        """Return the history, with the run's present x as its last point. Its f and sets are measured."""
        last_iteration, *_ = self._points[-1]
        if last_iteration == self._run.iteration:  # the final point replaces it, as x may have moved since
            self._points.pop()
            self._residual_sizes.pop()
            self._pending_x.pop(len(self._points), None)
        self._measure_pending_points()
        self._append(cpu_seconds, sizes, set_distance)

        iterations, seconds, residuals, gradients, projections, rses, violations, metrics = zip(
            *self._points, strict=True
        )
        norms, maxima = zip(*self._residual_sizes, strict=True)
        metric_series = {}
        for name in metrics[-1]:  # the last point has every name, since a recorded number stays
            metric_series[name] = np.array([at_point.get(name, math.nan) for at_point in metrics])
        has_solution = self._problem.solution is not None
        return History(
            "rse" if has_solution else "residual_norm",
            np.array(iterations),
            np.array(seconds),
            np.array(rses if has_solution else norms),
            residual_count=np.array(residuals),
            gradient_count=np.array(gradients),
            projection_count=np.array(projections),
            residual_norm=np.array(norms) if self._keeps_norm else None,
            max_residual=np.array(maxima) if self._keeps_max else None,
            violation=np.array(violations) if self._run.sets else None,
            metrics=metric_series,
        )

    def _are_residuals_due(self) -> bool:
        """Return True if this point is to have the measures of f."""
        run = self._run
        if self._problem.solution is None:  # ‖f‖ is the error, and the supervisor spaces the points for it
            return True
        if not (self._keeps_norm or self._keeps_max):
            return False
        is_at_hand = len(run.fun_values) > 0 or run.prefilled_version == run.version
        return is_at_hand or self._is_cheap(run.m) or self._rows.take(run.residual_count + run.iteration)

    def _is_violation_due(self) -> bool:
        run = self._run
        if not run.sets:
            return False
        return self._is_cheap(run.sets) or self._sets.take(run.projection_count + run.iteration)

    def _is_cheap(self, row_count: int) -> bool:
        """Return True if so many rows or sets take no time to speak of. Python's functions may take any."""
        return not self._run.calls_python and row_count * self._run.n <= _MAX_CHEAP_ENTRIES

    def _append(self, cpu_seconds: float, sizes: tuple[float, float], set_distance: float) -> None:
        run = self._run
        metrics = read_records(run)
        for name, metric in self._problem.metrics.items():
            if name in metrics:
                raise InputError(f'A rule records "{name}", which is a metric of the problem. Rename one.')
            metrics[name] = checks.one_number(f'The metric "{name}"', metric(run.x.copy()))
        counts = (run.residual_count, run.gradient_count, run.projection_count)
        self._points.append((run.iteration, cpu_seconds, *counts, self.rse(), set_distance, metrics))
        self._residual_sizes.append(sizes)

    def _measure_pending_points(self) -> None:
        if self._batched_system is None or not self._pending_x:
            return
        matrix, b = self._batched_system
        points = list(self._pending_x.values())
        sizes = residual_sizes(matrix, b, self._problem.system._has_inequalities, points)
        for position, point_sizes in zip(self._pending_x, sizes, strict=True):
            self._residual_sizes[position] = point_sizes
        self._pending_x.clear()
