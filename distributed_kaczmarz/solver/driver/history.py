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
from ..systems.linear import BATCH, pays_to_batch, residual_norms


@entry
def distance_squared(a: Array, b: Array) -> float:
    return float(squared_distance(a, b))


class Recorder:
    """With a large sparse matrix, ‖f‖ at each point would cost as much as the sweeps, so it is batched."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self._run, self._problem, linear = run, problem, problem.system._linear
        self._points: list[tuple[Any, ...]] = []
        self._errors: list[float] = []
        self._waiting: list[Array] = []  # x at the last points, which have no error yet
        self._batched = linear if linear and problem.solution is None and pays_to_batch(linear[0]) else None

    def rse(self) -> float | None:
        if self._problem.solution is None:
            return None
        return float(distance_squared(self._run.writable_x, self._problem.solution) / self._run.error_scale)

    def add(self, cpu_seconds: float) -> None:
        """Add the run's x."""
        if self._batched:
            if len(self._waiting) == BATCH:
                self._catch_up()
            self._waiting.append(self._run.x.copy())
        else:
            self._errors.append(residual_norm(self._run) if (rse := self.rse()) is None else rse)
        self._add_work(cpu_seconds)

    def _add_work(self, cpu_seconds: float) -> None:
        run, metrics = self._run, recorded(self._run)
        for name, metric in self._problem.metrics.items():
            if name in metrics:
                raise InputError(f'A rule records "{name}", which is a metric of the problem. Rename one.')
            metrics[name] = checks.one_number(f'The metric "{name}"', metric(run.x.copy()))
        self._points.append((run.iteration, cpu_seconds, run.residual_count, run.gradient_count, metrics))

    def _catch_up(self) -> None:
        if self._batched and self._waiting:
            self._errors.extend(residual_norms(*self._batched, self._waiting))
            self._waiting.clear()

    def finish(self, cpu_seconds: float, error: float) -> History:
        """With the run's x as its last point."""
        if self._points[-1][0] == self._run.iteration:
            del self._points[-1], (self._waiting or self._errors)[-1]
        self._catch_up()
        self._add_work(cpu_seconds)
        *columns, metrics = zip(*self._points, strict=True)
        iterations, seconds, residuals, gradients = map(np.array, columns)
        return History(
            "residual_norm" if self._problem.solution is None else "rse",
            iterations,
            seconds,
            np.array([*self._errors, error]),
            residual_count=residuals,
            gradient_count=gradients,
            metrics={name: np.array([each.get(name, math.nan) for each in metrics]) for name in metrics[-1]},
        )
