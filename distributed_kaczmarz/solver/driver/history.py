"""Collects the points of a solve's `History`."""

import math
from typing import Any

import numpy as np

from ...errors import InputError
from ..engine.records import recorded
from ..engine.state import Run
from ..engine.stopping import residual_norm
from ..inputs import checks
from ..linalg.vectors import Array, squared_distance
from ..native import entry
from ..problem import Problem
from ..result import History


@entry
def distance_squared(a: Array, b: Array) -> float:
    return float(squared_distance(a, b))


class Recorder:
    def __init__(self, run: Run, problem: Problem) -> None:
        self._run, self._problem = run, problem
        self._points: list[tuple[Any, ...]] = []

    def rse(self) -> float | None:
        if self._problem.solution is None:
            return None
        return float(distance_squared(self._run.writable_x, self._problem.solution) / self._run.error_scale)

    def add(self, cpu_seconds: float, error: float | None = None) -> None:
        """Add the run's x. Its `error` is found unless it is given."""
        run, metrics = self._run, recorded(self._run)
        for name, metric in self._problem.metrics.items():
            if name in metrics:
                raise InputError(f'A rule records "{name}", which is a metric of the problem. Rename one.')
            metrics[name] = checks.one_number(f'The metric "{name}"', metric(run.x.copy()))
        if error is None and (error := self.rse()) is None:
            error = residual_norm(run)
        self._points.append(
            (run.iteration, cpu_seconds, error, run.residual_count, run.gradient_count, metrics)
        )

    def finish(self, cpu_seconds: float, error: float) -> History:
        """With the run's x as its last point."""
        self._points = [point for point in self._points if point[0] < self._run.iteration]
        self.add(cpu_seconds, error)
        *columns, metrics = zip(*self._points, strict=True)
        iterations, seconds, errors, residuals, gradients = map(np.array, columns)
        return History(
            "residual_norm" if self._problem.solution is None else "rse",
            iterations,
            seconds,
            errors,
            residual_count=residuals,
            gradient_count=gradients,
            metrics={name: np.array([each.get(name, math.nan) for each in metrics]) for name in metrics[-1]},
        )
