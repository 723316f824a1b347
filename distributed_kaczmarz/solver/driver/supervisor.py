"""The one supervisor of every method: it sees to the limits, the callback, the history and the result.

A solve always ends by an exception, `Finished`, which carries its status. Whoever notices the end raises it,
however deep inside a method, and `Supervisor.supervise` catches it and makes the `Result`. Compiled code
raises `Halt` instead, and leaves the reason in the run.

There are two ways to run a method:

- `follow` calls it again and again, for a *stretch* of iterations each time. Between stretches, Python sees
  Ctrl-C, the clock and the callback. This is for the compiled row methods, and for `Auto` and `fit`.
- `supervise` calls it once. The method has its own loop, from which it calls `review` and `check_limits`.
  This is for outside solvers.

A stretch is sized by the clock, but always ends at the next *milestone*, where the history may get a point
and a row method is checked for a stall. Milestones are about 10% apart, at fixed iteration counts. So the
speed of the machine changes no result, except through the time limit.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NoReturn

from ...status import Status
from ..engine.faults import Finished, Halt, explain_divergence, fault_as_input_error
from ..engine.run import Run
from ..engine.stopping import is_stuck, meets_stop_rule, violation
from ..linalg.vectors import Array
from ..native.hooks import parallel_functions
from ..problem import Problem
from ..result import Result
from .clock import Clock, wall_time
from .cpu_meters import DelegatingMeter, ThreadMeter
from .endings import Ended, Ending, Reason, ending_of
from .evidence import Checkpoint, Evidence
from .history import Recorder, measure_residuals
from .messages import callback_stop_cause, solve_message
from .trace import Tracer
from .verbose import Iteration, print_iteration, print_start

_STRETCH_SECONDS = 0.05  # short enough for Ctrl-C to seem immediate
_MIN_MEASURED_SECONDS = 1e-7  # in place of a duration that the clock shows as 0
_GRACE_SECONDS = 0.1  # past the time limit, so that an iteration of ordinary length is finished, not cut off
_MILESTONE_RATIO = 1.1
_FIRST_CHECKPOINT = 4  # the iteration at which x is first kept, as evidence of where it is going
_KEPT_CHECKPOINTS = 3
_SOLUTION_SLACK = 1e-8  # by which a given solution may miss the sets, relative to its norm


@dataclass(frozen=True, kw_only=True)
class Limits:
    """What may end a solve before it converges. `solve` documents each field."""

    max_iter: int
    seconds: float
    cpu_seconds: float
    callback: Callable[[int, Array], object] | None
    callback_every: int


class Supervisor:
    """Runs one method on one run, whose x, sets and stop rule have been set up from `problem`."""

    def __init__(
        self, run: Run, problem: Problem, limits: Limits, verbose: bool = False, trace: bool = False
    ) -> None:
        self.run = run
        self.problem = problem
        self.limits = limits
        self.clock = Clock(ThreadMeter())
        # The run is given the clock and not this object, as a cycle would delay freeing its memory.
        run.check_time = partial(_check_time, self.clock, _GRACE_SECONDS)

        # A point of the history may cost a pass over all rows, so the method must do as much between two.
        self.work_between_points = run.m
        self.last_iteration: Iteration | None = None  # set by a method that describes its iterations
        self.ending: Ending | None = None  # set once there is a result
        self.tracer = Tracer(run) if trace else None

        self._verbose = verbose
        self._is_row_method = False
        self._recorder = Recorder(run, problem)
        self._next_milestone = 1
        self._version_at_milestone = -1  # `run.version` goes up whenever x changes
        self._work_at_last_point = 0
        self._checkpoints: list[Checkpoint] = []

    def follow(
        self,
        advance: Callable[[int], bool],
        is_row_method: bool = True,
        at_limit: Callable[[], None] | None = None,
    ) -> Result:
        """Run a method in stretches, and return its result.

        `advance(until)` iterates until `run.iteration` is at most `until`, and returns True if the stop rule
        is met. A row method cannot tell that it has stalled, so it is watched for that. `at_limit` is as for
        `supervise`.
        """
        self._is_row_method = is_row_method
        return self.supervise(lambda: self._run_stretches(advance), at_limit)

    def supervise(self, method: Callable[[], NoReturn], at_limit: Callable[[], None] | None = None) -> Result:
        """Run a method that has its own loop, and return its result.

        `method()` calls `review` after its iterations, and ends by raising `Finished`. It is not called if
        the start meets the stop rule. If a limit or the callback has ended the solve, `at_limit()` may
        still move x before the result is taken.
        """
        try:
            self._add_history_point()
            if self._verbose:
                print_start(self.run)
            if meets_stop_rule(self.run):
                raise Finished(Status.CONVERGED)
            if _may_delegate(self.run):
                self.clock.meter = DelegatingMeter()
            self.clock.deadline = wall_time() + self.limits.seconds
            self.clock.cpu_limit = self.limits.cpu_seconds
            self.check_limits()
            method()
        except Halt:
            ending = Ending(Status.DIVERGED, explain_divergence(self.run))
        except Finished as end:
            ending = ending_of(end)
        finally:
            self.clock.finish()

        if at_limit is not None and ending.status in (Status.MAX_ITER, Status.TIME_LIMIT, Status.STOPPED):
            at_limit()
        try:
            result = self._make_result(ending)
        except Halt:  # a set that the method never looked at has a mistake
            raise fault_as_input_error(self.run) from None
        self.clock.lift_limits()  # an outside solver may keep its system, and use it later
        return result

    def review(self, converged: bool) -> None:
        """See to the callback and the history after some iterations, and raise `Finished` if that is all."""
        run = self.run
        is_milestone = run.iteration >= self._next_milestone
        if self._verbose and (self.last_iteration is not None or converged or is_milestone):
            with self.clock.paused():
                print_iteration(run, self.last_iteration or Iteration(phase=""))

        if self.tracer is not None:
            with self.clock.paused():
                self.tracer.add(self._recorder.error())

        callback = self.limits.callback
        answer = None
        if callback is not None and run.iteration % self.limits.callback_every == 0:
            answer = callback(run.iteration, run.x.copy())

        if converged:
            raise Finished(Status.CONVERGED)
        if answer is not None:
            cause = callback_stop_cause(answer)
            if cause is not None:
                raise Finished(Status.STOPPED, cause)
        if is_milestone:
            self._pass_milestone()

    def check_limits(self) -> None:
        """Raise `Finished` if the iterations or the time are used up."""
        if self.run.iteration >= self.limits.max_iter:
            raise Finished(Status.MAX_ITER)
        self.check_time()

    def check_time(self) -> None:
        """Raise `Finished` if the time is up. Unlike `run.check_time`, this allows no grace."""
        _check_time(self.clock)

    def _run_stretches(self, advance: Callable[[int], bool]) -> NoReturn:
        """Call `advance` until the solve ends, each time for as many iterations as fit into a stretch."""
        run = self.run
        clock = self.clock
        limits = self.limits
        stretch = 1
        while True:
            first = run.iteration
            until = min(first + stretch, self._next_milestone, limits.max_iter)
            if limits.callback is not None:
                next_callback = (first // limits.callback_every + 1) * limits.callback_every
                until = min(until, next_callback)

            if self.tracer is not None:
                until = first + 1

            began_at = wall_time()
            clock.start()
            try:
                converged = advance(until)
            finally:
                # The checks of the stop rule take the same part of the CPU time as of the wall time.
                seconds = max(wall_time() - began_at, _MIN_MEASURED_SECONDS)
                clock.stop(fraction=max(1 - run.check_seconds / seconds, 0.0))
                run.check_seconds = 0.0

            iterations = run.iteration - first
            next_seconds = min(_STRETCH_SECONDS, max(clock.seconds_left(), 0.0))
            stretch = int(iterations / seconds * next_seconds) + 1

            if converged or iterations > 0:
                self.review(converged)
            self.check_limits()

    def _pass_milestone(self) -> None:
        """Add to the history, and raise `Finished` if a row method can no longer move x."""
        run = self.run
        self._next_milestone = math.ceil(self._next_milestone * _MILESTONE_RATIO)

        work = run.residual_count + run.iteration
        can_afford_all_rows = work - self._work_at_last_point >= self.work_between_points
        if can_afford_all_rows:
            self._work_at_last_point = work
        if can_afford_all_rows or self.problem.solution is not None:  # the RSE needs no rows
            self._add_history_point()
        if not self._is_row_method:
            return

        # Keep x each time that the iterations have doubled.
        checkpoints = self._checkpoints
        next_checkpoint = 2 * checkpoints[-1].iteration if checkpoints else _FIRST_CHECKPOINT
        if run.iteration >= next_checkpoint:
            if len(checkpoints) == _KEPT_CHECKPOINTS:
                del checkpoints[0]
            checkpoints.append(Checkpoint(run.iteration, run.x.copy()))

        # That x has not moved may be chance, in a method that draws its rows. So `is_stuck` tries them all.
        has_moved = run.version != self._version_at_milestone
        self._version_at_milestone = run.version
        if not has_moved and can_afford_all_rows and is_stuck(run):
            raise Finished(Status.STALLED)

    def _add_history_point(self) -> None:
        with self.clock.paused():  # the history and its metrics take nothing from the method's budget
            self._recorder.add(self.clock.cpu_seconds)

    def _make_result(self, ending: Ending) -> Result:
        """Judge the final x, which may change the ending, and put the result together."""
        run = self.run
        # Checks of the stop rule are spaced out, so x may have met it since the last one.
        if ending.status not in (Status.CONVERGED, Status.UNSUPPORTED) and meets_stop_rule(run):
            ending = Ending(Status.CONVERGED)

        rse = self._recorder.rse()
        norm, max_residual = measure_residuals(run)  # which leaves f(x) in `run.residual_buffer`
        set_distance = violation(run)
        history = self._recorder.finish(self.clock.cpu_seconds, (norm, max_residual), set_distance)
        if ending.status is Status.CONVERGED and _solution_misses_the_sets(run, set_distance):
            ending = ending_of(Ended(Reason.SOLUTION_OUTSIDE))
        self.ending = ending

        if ending.status is Status.CONVERGED:
            self._checkpoints.clear()  # not needed, so free their memory for the copies below
        x = run.x.copy()
        residuals = run.residual_buffer.copy()
        evidence = Evidence(run, self.problem, x, residuals, norm, set_distance, history, self._checkpoints)

        # Working out the message adds to the run's counts, so read those first.
        residual_count = run.residual_count
        gradient_count = run.gradient_count
        projection_count = run.projection_count
        return Result(
            status=ending.status,
            message=solve_message(ending, evidence, rse, self._is_row_method),
            x=x,
            iterations=run.iteration,
            cpu_seconds=self.clock.cpu_seconds,
            rse=rse,
            residual_norm=norm,
            violation=set_distance,
            residual_count=residual_count,
            gradient_count=gradient_count,
            projection_count=projection_count,
            history=history,
            metrics={name: float(values[-1]) for name, values in history.metrics.items()},
            trace=None if self.tracer is None else self.tracer.finish(),
        )


def _may_delegate(run: Run) -> bool:
    """Return True if other threads and processes may work for the run's functions, and so must be timed.

    A solve in another thread than the main one is likely to have others beside it, whose time is not its own.
    """
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and (run.calls_python or bool(parallel_functions))


def _check_time(clock: Clock, grace_seconds: float = 0.0) -> None:
    if clock.seconds_left() <= -grace_seconds:
        raise Finished(Status.TIME_LIMIT)


def _solution_misses_the_sets(run: Run, set_distance: float) -> bool:
    """Return True if x has met `rse` alone, but is so far from a set that the solution cannot lie in it.

    Were the solution in every set, x would be no farther from them than from it, which is at most
    √rse · ‖solution‖. Twice that is allowed.
    """
    ignores_the_sets = run.rse >= 0 and run.set_tol < 0  # a tolerance is negative if it was not asked for
    if not ignores_the_sets:
        return False
    allowed = (2 * math.sqrt(run.rse) + _SOLUTION_SLACK) * math.sqrt(run.error_scale)
    return not set_distance <= allowed
