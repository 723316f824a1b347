"""Collect the points of a solve's `History`, at the iterations that the supervisor chooses."""

import math

import numpy as np

from ...errors import InputError
from ..engine.records import read_records
from ..engine.run import Run
from ..engine.stopping import residual_norm
from ..inputs import checks
from ..linalg.vectors import Array, squared_distance
from ..native import entry
from ..problem import Problem
from ..result import History
from ..systems.linear_system import POINTS_PER_BATCH, LinearPart, is_worth_batching, residual_norms

# A point, but for its error: the iteration, the CPU seconds, the counts of residuals and gradients, and the
# metrics. It is a plain tuple because making a named one would show in the time of a small solve.
_Point = tuple[int, float, int, int, dict[str, float]]


@entry
def distance_squared(a: Array, b: Array) -> float:
    """Return ‖a − b‖², summed as in the compiled loop. Python cannot call `squared_distance` itself."""
    return float(squared_distance(a, b))


class Recorder:
    """Builds the history of one run.

    A point's error is the RSE if the solution is known, and otherwise ‖f‖. With a large sparse matrix, ‖f‖ at
    every point would cost as much as the method's own sweeps. So there the points' x are kept, and their
    errors are computed a batch at a time, in one pass over the matrix.
    """

    def __init__(self, run: Run, problem: Problem) -> None:
        self._run = run
        self._problem = problem
        self._points: list[_Point] = []
        self._errors: list[float] = []
        self._pending_x: list[Array] = []  # those of the last points, whose errors are still to be computed

        self._batched_system: LinearPart | None = None  # set if errors are computed in batches
        linear = problem.system._unmixed_linear_part
        if linear is not None and problem.solution is None and is_worth_batching(linear.matrix):
            self._batched_system = linear

    def rse(self) -> float | None:
        """Return the relative squared error of the run's x, or None if the solution is not known."""
        if self._problem.solution is None:
            return None
        return float(distance_squared(self._run.writable_x, self._problem.solution) / self._run.error_scale)

    def add(self, cpu_seconds: float) -> None:
        """Add a point for the run's present x."""
        if self._batched_system is None:
            rse = self.rse()
            self._errors.append(residual_norm(self._run) if rse is None else rse)
        else:
            if len(self._pending_x) == POINTS_PER_BATCH:
                self._compute_pending_errors()
            self._pending_x.append(self._run.x.copy())
        self._add_work_and_metrics(cpu_seconds)

    def finish(self, cpu_seconds: float, error: float) -> History:
        """Return the history, with the run's present x, whose `error` is given, as its last point."""
        last_iteration, *_ = self._points[-1]
        if last_iteration == self._run.iteration:  # the final point replaces it, as x may have moved since
            self._drop_last_point()
        self._compute_pending_errors()
        self._errors.append(error)
        self._add_work_and_metrics(cpu_seconds)

        iterations, seconds, residual_counts, gradient_counts, metrics = zip(*self._points, strict=True)
        metric_series = {}
        for name in metrics[-1]:  # the last point has every name, since a recorded number stays
            metric_series[name] = np.array([at_point.get(name, math.nan) for at_point in metrics])
        return History(
            "residual_norm" if self._problem.solution is None else "rse",
            np.array(iterations),
            np.array(seconds),
            np.array(self._errors),
            residual_count=np.array(residual_counts),
            gradient_count=np.array(gradient_counts),
            metrics=metric_series,
        )

    def _add_work_and_metrics(self, cpu_seconds: float) -> None:
        run = self._run
        metrics = read_records(run)
        for name, metric in self._problem.metrics.items():
            if name in metrics:
                raise InputError(f'A rule records "{name}", which is a metric of the problem. Rename one.')
            metrics[name] = checks.one_number(f'The metric "{name}"', metric(run.x.copy()))
        self._points.append((run.iteration, cpu_seconds, run.residual_count, run.gradient_count, metrics))

    def _drop_last_point(self) -> None:
        self._points.pop()
        if self._pending_x:
            self._pending_x.pop()
        else:
            self._errors.pop()

    def _compute_pending_errors(self) -> None:
        if self._batched_system is not None and self._pending_x:
            matrix, b = self._batched_system
            self._errors.extend(
                residual_norms(matrix, b, self._problem.system._has_inequalities, self._pending_x)
            )
            self._pending_x.clear()
