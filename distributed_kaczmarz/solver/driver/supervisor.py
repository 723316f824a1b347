"""Runs a method in short stretches. Between them Python sees Ctrl-C, the clock and the callback.

Only iteration counts decide what happens to x, so the lengths of the stretches change no result.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...status import Status
from ..engine.faults import Halt, divergence
from ..engine.state import Run
from ..engine.stopping import is_stuck, meets_stop_rule, residual_norm, violation
from ..inputs import checks
from ..linalg.vectors import Array, squared_distance
from ..native import compiling, entry
from ..problem import Problem
from ..result import History, Result
from .evidence import Evidence
from .messages import SOLUTION_OUTSIDE, outcome, returned

_STRETCH_SECONDS = 0.05
_MARK_RATIO = 1.1


@entry
def distance_squared(a: Array, b: Array) -> float:
    return float(squared_distance(a, b))


def _wall() -> float:
    return time.monotonic() - compiling.seconds


def _cpu() -> float:
    return time.thread_time() - compiling.cpu_seconds


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_iter: int
    seconds: float
    callback: Callable[..., Any] | None
    callback_every: int


class Finished(Exception):
    """Raised by a method that knows for itself that it is done."""

    def __init__(self, status: Status, cause: str) -> None:
        self.status, self.cause = status, cause


class Supervisor:
    def __init__(self, run: Run, problem: Problem, limits: Limits) -> None:
        self.run, self.problem, self.limits = run, problem, limits
        self.cpu_seconds = 0.0
        self._points: list[tuple[Any, ...]] = []
        self._marked_version = -1
        self._work_at_last_sweep = 0
        self._watch_for_stall = False
        self._trail: list[tuple[int, Array]] = []

    def follow(
        self,
        advance: Callable[[int], bool],
        watch_for_stall: bool = True,
        at_limit: Callable[[], None] | None = None,
    ) -> Result:
        """`advance(until)` iterates at most that far, and says whether the stop rule is met.

        `at_limit()` is called before the result is taken, if iterations or time have run out.
        """
        self._watch_for_stall, cause = watch_for_stall, ""
        try:
            status = self._iterate(advance)
        except Halt:
            status, cause = Status.DIVERGED, divergence(self.run)
        except Finished as end:
            status, cause = end.status, end.cause
        if at_limit and status in (Status.MAX_ITER, Status.TIME_LIMIT):
            at_limit()
        return self.result(status, cause)

    def _iterate(self, advance: Callable[[int], bool]) -> Status:
        run, done, mark, stretch = self.run, 0, 1, 1
        max_iter, callback, every = self.limits.max_iter, self.limits.callback, self.limits.callback_every
        self.record()
        if meets_stop_rule(run):
            return Status.CONVERGED
        deadline, watched = _wall() + self.limits.seconds, callback is not None
        while done < max_iter:
            if (began := _wall()) >= deadline:
                return Status.TIME_LIMIT
            until = min(max_iter, mark, done + stretch, (done // every + 1) * every if watched else max_iter)
            cpu_began = _cpu()
            try:
                converged = advance(until)
            finally:
                self.cpu_seconds += _cpu() - cpu_began
            ended, gained, done = _wall(), run.iteration - done, run.iteration
            pace = gained / max(ended - began, 1e-7)
            stretch = int(pace * min(_STRETCH_SECONDS, max(deadline - ended, 0.0))) + 1
            answer = (
                callback(done, run.x.copy())
                if callback is not None and gained and done % every == 0
                else None
            )
            if converged:
                return Status.CONVERGED
            if answer is not None and says_stop(answer):
                raise Finished(Status.STOPPED, returned(answer))
            if done == mark:
                mark = math.ceil(mark * _MARK_RATIO)
                if self._look_around():
                    return Status.STALLED
        return Status.MAX_ITER

    def _look_around(self) -> bool:
        """Add to the history, and say whether x is stuck. A pass over all rows waits for as much work."""
        run = self.run
        work = run.residual_count + run.iteration
        affordable = work - self._work_at_last_sweep >= run.m
        if affordable:
            self._work_at_last_sweep = work
        if affordable or self.problem.solution is not None:
            self.record()
        if self._watch_for_stall and run.iteration >= 2 * (self._trail[-1][0] if self._trail else 2):
            del self._trail[:-2]
            self._trail.append((run.iteration, run.x.copy()))
        idle, self._marked_version = run.version == self._marked_version, run.version
        return affordable and idle and self._watch_for_stall and is_stuck(run)

    def record(self, error: float | None = None) -> None:
        """Add x to the history."""
        run, rse = self.run, self._rse() if error is None else error
        work = (run.iteration, self.cpu_seconds, run.residual_count, run.gradient_count)
        metrics = [
            checks.one_number(f'The metric "{name}"', metric(run.x.copy()))
            for name, metric in self.problem.metrics.items()
        ]
        self._points.append((*work, residual_norm(run) if rse is None else rse, *metrics))

    def _rse(self) -> float | None:
        if self.problem.solution is None:
            return None
        return float(distance_squared(self.run.writable_x, self.problem.solution) / self.run.error_scale)

    def result(self, status: Status, cause: str = "") -> Result:
        run = self.run
        # Checks of tol are spaced out, so x may have met the rule since the last one.
        if status not in (Status.CONVERGED, Status.UNSUPPORTED) and meets_stop_rule(run):
            status, cause = Status.CONVERGED, ""
        rse, norm, distance = self._rse(), residual_norm(run), violation(run)
        self._points = [point for point in self._points if point[0] < run.iteration]
        self.record(norm if rse is None else rse)
        iterations, seconds, residuals, gradients, error, *own = map(
            np.array, zip(*self._points, strict=True)
        )
        history = History(
            metric="residual_norm" if rse is None else "rse",
            iterations=iterations,
            cpu_seconds=seconds,
            error=error,
            residual_count=residuals,
            gradient_count=gradients,
            metrics=dict(zip(self.problem.metrics, own, strict=True)),
        )
        # Were the solution in every set, x would be no farther from them than from it.
        reach = (2 * math.sqrt(max(run.rse, 0.0)) + 1e-8) * math.sqrt(run.error_scale)
        if status is Status.CONVERGED and run.rse >= 0 and run.set_tol < 0 and not distance <= reach:
            status, cause = Status.STALLED, SOLUTION_OUTSIDE
        counts = run.residual_count, run.gradient_count, run.projection_count  # before evidence adds to them
        if status is Status.CONVERGED:
            self._trail.clear()  # to make room
        seen = Evidence(run, self.problem, run.x.copy(), run.sampled.copy(), distance, history, self._trail)
        return Result(
            status=status,
            message=outcome(status, cause, seen, rse, by_rows=self._watch_for_stall),
            x=seen.x,
            iterations=run.iteration,
            cpu_seconds=self.cpu_seconds,
            rse=rse,
            residual_norm=norm,
            violation=distance,
            residual_count=counts[0],
            gradient_count=counts[1],
            projection_count=counts[2],
            history=history,
            metrics={name: float(values[-1]) for name, values in history.metrics.items()},
        )


def says_stop(answer: Any) -> bool:
    try:
        return bool(answer)
    except (ValueError, TypeError):
        raise InputError(
            f"The callback must return True to stop, or None or False to go on, not {type(answer).__name__}."
        ) from None
