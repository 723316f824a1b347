"""Runs the compiled loop in short stretches. Between them Python sees Ctrl-C, the clock and the callback.

Only iteration counts decide what happens to x, so the lengths of the stretches change no result.
"""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..status import Status
from .loop import iterate
from .messages import SOLUTION_OUTSIDE, divergence, outcome
from .native import entry
from .result import History, Result
from .state import Halt, Run
from .stopping import is_stuck, meets_stop_rule, residual_norm, violation
from .vectors import Array, squared_distance

_STRETCH_SECONDS = 0.05
_MARK_RATIO = 1.1


@entry
def distance_squared(a: Array, b: Array) -> float:
    return float(squared_distance(a, b))


class Driver:
    def __init__(self, run: Run, solution: Array | None) -> None:
        self._run, self._solution = run, solution
        self._cpu_seconds = 0.0
        self._points: list[tuple[int, float, float]] = []
        self._marked_version = -1
        self._work_at_last_sweep = 0
        iterate(run, 0)  # compiles or loads it, before any clock starts

    def solve(self, max_iter: int, seconds: float, callback: Callable[..., Any] | None, every: int) -> Result:
        cause = ""
        try:
            status = self._iterate(max_iter, seconds, callback, every)
        except Halt:
            status, cause = Status.DIVERGED, divergence(self._run)
        # Checks of tol are spaced out, so x may have met the rule since the last one.
        if status is not Status.CONVERGED and meets_stop_rule(self._run):
            status = Status.CONVERGED
        return self._result(status, cause)

    def _iterate(
        self, max_iter: int, seconds: float, callback: Callable[..., Any] | None, every: int
    ) -> Status:
        run, done, mark, stretch, watched = self._run, 0, 1, 1, callback is not None
        self._record()
        if meets_stop_rule(run):
            return Status.CONVERGED
        deadline = time.monotonic() + seconds
        while done < max_iter:
            if (began := time.monotonic()) >= deadline:
                return Status.TIME_LIMIT
            until = min(max_iter, mark, done + stretch, (done // every + 1) * every if watched else max_iter)
            cpu_began = time.thread_time()
            try:
                converged = iterate(run, until)
            finally:
                self._cpu_seconds += time.thread_time() - cpu_began
            ended = time.monotonic()
            pace = (until - done) / max(ended - began, 1e-7)
            stretch, done = int(pace * min(_STRETCH_SECONDS, max(deadline - ended, 0.0))) + 1, run.iteration
            stopped = callback is not None and done % every == 0 and callback(done, run.x.copy())
            if converged or stopped:
                return Status.CONVERGED if converged else Status.STOPPED
            if done == mark:
                mark = math.ceil(mark * _MARK_RATIO)
                if self._look_around():
                    return Status.STALLED
        return Status.MAX_ITER

    def _look_around(self) -> bool:
        """Add to the history, and say whether x is stuck. A pass over all rows waits for as much work."""
        run = self._run
        work = run.residual_count + run.iteration
        affordable = work - self._work_at_last_sweep >= run.m
        if affordable:
            self._work_at_last_sweep = work
        if affordable or self._solution is not None:
            self._record()
        idle, self._marked_version = run.version == self._marked_version, run.version
        return affordable and idle and is_stuck(run)

    def _record(self) -> None:
        error = residual_norm(self._run) if self._solution is None else self._rse()
        self._points.append((self._run.iteration, self._cpu_seconds, error))

    def _rse(self) -> float:
        return float(distance_squared(self._run.writable_x, self._solution) / self._run.error_scale)

    def _result(self, status: Status, cause: str) -> Result:
        run = self._run
        rse = None if self._solution is None else self._rse()
        norm, distance = residual_norm(run), violation(run)
        points = [point for point in self._points if point[0] < run.iteration]
        points.append((run.iteration, self._cpu_seconds, norm if rse is None else rse))
        history = History(
            "residual_norm" if rse is None else "rse", *map(np.array, zip(*points, strict=True))
        )
        # Were the solution in every set, x would be no farther from them than from it.
        reach = (2 * math.sqrt(max(run.rse, 0.0)) + 1e-8) * math.sqrt(run.error_scale)
        if status is Status.CONVERGED and run.tol < 0 and not distance <= reach:
            status, cause = Status.STALLED, SOLUTION_OUTSIDE
        message = outcome(status, run, cause, rse, distance)
        errors = (rse, norm, distance)
        counts = (run.residual_count, run.gradient_count, run.projection_count)
        return Result(
            status, message, run.writable_x, run.iteration, self._cpu_seconds, *errors, *counts, history
        )
