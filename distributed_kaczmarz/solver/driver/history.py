"""Collect the points of a solve's `History`, at the iterations that the supervisor chooses.

A point has the work done, the problem's metrics, and the error, which is the RSE if the solution is known and
otherwise ‖f‖. It may have two more things, each of which costs a pass over all rows or all sets:

- the measure of f that the stop rule tests, which is ‖f‖ or the largest |fᵢ|;
- the violation, if there are sets.

So those are taken only once the method has done some times as much work again, and are NaN in between. That
is decided by counts, and never by the clock.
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

# Reading a set takes about half as long as projecting onto it, so the violations add at most a tenth.
_PROJECTIONS_PER_SET_READ = 5
_MAX_CHEAP_SET_ENTRIES = 100_000  # sets with no more entries are read in about the time that any point takes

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
        self._work_at_last_violation = 0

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

    def add(self, cpu_seconds: float, can_afford_all_rows: bool) -> None:
        """Add a point for the run's present x. Without a solution, it must be able to afford all rows."""
        sizes = _NOT_MEASURED
        if can_afford_all_rows and (self._keeps_norm or self._keeps_max):
            if self._batched_system is None:
                sizes = measure_residuals(self._run)
            else:
                if len(self._pending_x) == POINTS_PER_BATCH:
                    self._measure_pending_points()
                self._pending_x[len(self._points)] = self._run.x.copy()
        self._append(cpu_seconds, sizes, self._violation_if_due())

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

    def _violation_if_due(self) -> float:
        """Return the largest distance from x to a set, or NaN if it is too soon to read them all again."""
        run = self._run
        if not run.sets:
            return 0.0
        work = run.projection_count + run.iteration
        is_cheap = run.sets * run.n <= _MAX_CHEAP_SET_ENTRIES
        has_waited = work - self._work_at_last_violation >= _PROJECTIONS_PER_SET_READ * run.sets
        if self._points and not (is_cheap or has_waited):
            return math.nan
        self._work_at_last_violation = work
        return violation(run)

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
