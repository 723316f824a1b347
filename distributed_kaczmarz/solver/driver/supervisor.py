"""The one supervisor of every method, outside ones too: limits, callback, history and the result.

A compiled method runs in short stretches, and between them Python sees Ctrl-C, the clock and the callback.
Only iteration counts decide what happens to x, so the lengths of the stretches change no result.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn

from ...status import Status
from ..engine.faults import Finished, Halt, divergence
from ..engine.state import Run
from ..engine.stopping import is_stuck, meets_stop_rule, residual_norm, violation
from ..linalg.vectors import Array
from ..problem import Problem
from ..result import Result
from .clock import Clock, wall
from .endings import Ended, Ending, Reason, ending_of
from .evidence import Evidence
from .history import Recorder
from .messages import outcome, stop_by_callback
from .trace import Iteration, print_start, print_step

__all__ = ["Finished", "Limits", "Supervisor"]

_STRETCH_SECONDS = 0.05  # short enough for Ctrl-C to seem immediate
_GRACE_SECONDS = 0.1  # past the limit, so that an iteration of ordinary length is finished, not cut off
_MARK_RATIO = 1.1  # between the iterations at which the history gets a point


@dataclass(frozen=True, kw_only=True)
class Limits:
    max_iter: int
    seconds: float
    callback: Callable[..., Any] | None
    callback_every: int


def _check_time(clock: Clock, grace: float = 0.0) -> None:
    if clock.seconds_left() <= -grace:
        raise Finished(Status.TIME_LIMIT)


class Supervisor:
    def __init__(self, run: Run, problem: Problem, limits: Limits, verbose: bool = False) -> None:
        self.run, self.problem, self.limits, self.clock = run, problem, limits, Clock()
        run.check_time = partial(_check_time, self.clock, _GRACE_SECONDS)
        self.work_between_points = run.m  # a point of the history may cost a pass over all rows
        self.step: Iteration | None = None  # the last, if the method describes its iterations
        self.ending: Ending | None = None  # once there is a result
        self._verbose = verbose
        self._recorder = Recorder(run, problem)
        self._mark, self._marked_version, self._work_at_last_point = 1, -1, 0
        self._watch_for_stall = False
        self._trail: list[tuple[int, Array]] = []

    def follow(
        self,
        advance: Callable[[int], bool],
        watch_for_stall: bool = True,
        at_limit: Callable[[], None] | None = None,
    ) -> Result:
        """`advance(until)` iterates at most that far, and says whether the stop rule is met.

        `at_limit()` is called before the result is taken, if a limit or the callback has ended the solve.
        """
        self._watch_for_stall = watch_for_stall
        return self.supervise(lambda: self._in_stretches(advance), at_limit)

    def supervise(self, method: Callable[[], NoReturn], at_limit: Callable[[], None] | None = None) -> Result:
        """`method()` calls `review` after its iterations, and ends by raising `Finished`."""
        try:
            self._record()
            if self._verbose:
                print_start(self.run)
            if meets_stop_rule(self.run):
                raise Finished(Status.CONVERGED)
            self.clock.deadline = wall() + self.limits.seconds
            self.check_limits()
            method()
        except Halt:
            ending = Ending(Status.DIVERGED, divergence(self.run))
        except Finished as end:
            ending = ending_of(end)
        finally:
            self.clock.stop()
        if at_limit and ending.status in (Status.MAX_ITER, Status.TIME_LIMIT, Status.STOPPED):
            at_limit()
        result = self._result(ending)
        self.clock.deadline = math.inf  # an outside solver may keep its system, and use it later
        return result

    def _in_stretches(self, advance: Callable[[int], bool]) -> NoReturn:
        run, clock, limits, stretch = self.run, self.clock, self.limits, 1
        every = limits.callback_every if limits.callback is not None else limits.max_iter
        while True:
            done, began = run.iteration, wall()
            clock.start()
            converged = advance(min(limits.max_iter, self._mark, done + stretch, (done // every + 1) * every))
            clock.stop()
            pace = (run.iteration - done) / max(wall() - began, 1e-7)
            stretch = int(pace * min(_STRETCH_SECONDS, max(clock.seconds_left(), 0.0))) + 1
            if converged or run.iteration > done:
                self.review(converged)
            self.check_limits()

    def review(self, converged: bool) -> None:
        """After some iterations: see to the callback and the history, and end the solve if it is over."""
        run, callback, answer = self.run, self.limits.callback, None
        if self._verbose and (self.step or converged or run.iteration >= self._mark):
            with self.clock:
                print_step(run, self.step or Iteration(""))
        if callback is not None and run.iteration % self.limits.callback_every == 0:
            answer = callback(run.iteration, run.x.copy())
        if converged:
            raise Finished(Status.CONVERGED)
        if answer is not None and (cause := stop_by_callback(answer)) is not None:
            raise Finished(Status.STOPPED, cause)
        if run.iteration >= self._mark:
            self._mark = math.ceil(self._mark * _MARK_RATIO)
            if self._look_around():
                raise Finished(Status.STALLED)

    def check_limits(self) -> None:
        if self.run.iteration >= self.limits.max_iter:
            raise Finished(Status.MAX_ITER)
        self.check_time()

    def check_time(self) -> None:
        """End the solve if its time is up. Unlike `run.check_time`, this allows no grace."""
        _check_time(self.clock)

    def _look_around(self) -> bool:
        """Add to the history, and say whether x is stuck."""
        run = self.run
        work = run.residual_count + run.iteration
        affordable = work - self._work_at_last_point >= self.work_between_points
        if affordable:
            self._work_at_last_point = work
        if affordable or self.problem.solution is not None:
            self._record()
        if self._watch_for_stall and run.iteration >= 2 * (self._trail[-1][0] if self._trail else 2):
            del self._trail[:-2]
            self._trail.append((run.iteration, run.x.copy()))
        idle, self._marked_version = run.version == self._marked_version, run.version
        return affordable and idle and self._watch_for_stall and is_stuck(run)

    def _record(self) -> None:
        with self.clock:  # the history and its metrics take nothing from the method's budget
            self._recorder.add(self.clock.cpu_seconds)

    def _result(self, ending: Ending) -> Result:
        run = self.run
        # Checks of tol are spaced out, so x may have met the rule since the last one.
        if ending.status not in (Status.CONVERGED, Status.UNSUPPORTED) and meets_stop_rule(run):
            ending = Ending(Status.CONVERGED)
        rse, norm, distance = self._recorder.rse(), residual_norm(run), violation(run)
        history = self._recorder.finish(self.clock.cpu_seconds, norm if rse is None else rse)
        # Were the solution in every set, x would be no farther from them than from it.
        reach = (2 * math.sqrt(max(run.rse, 0.0)) + 1e-8) * math.sqrt(run.error_scale)
        if ending.status is Status.CONVERGED and run.rse >= 0 and run.set_tol < 0 and not distance <= reach:
            ending = ending_of(Ended(Reason.SOLUTION_OUTSIDE))
        self.ending = ending
        counts = run.residual_count, run.gradient_count, run.projection_count  # before evidence adds to them
        if ending.status is Status.CONVERGED:
            self._trail.clear()  # to make room
        seen = Evidence(
            run, self.problem, run.x.copy(), run.sampled.copy(), distance, norm, history, self._trail
        )
        return Result(
            status=ending.status,
            message=outcome(ending, seen, rse, by_rows=self._watch_for_stall),
            x=seen.x,
            iterations=run.iteration,
            cpu_seconds=self.clock.cpu_seconds,
            rse=rse,
            residual_norm=norm,
            violation=distance,
            residual_count=counts[0],
            gradient_count=counts[1],
            projection_count=counts[2],
            history=history,
            metrics={name: float(values[-1]) for name, values in history.metrics.items()},
        )
