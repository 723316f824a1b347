"""The loop for a method that is written in Python, as `Auto` and `fit` are.

Such a method is a generator. It moves the run's x, and yields an `Iteration` whenever one is complete. It
never returns, but ends by raising `Finished`. In long work between two yields it calls `check_time`, which
raises `Finished` too once the time is up.

So the time limit can cut an iteration short. What that iteration has found is then dropped, and x goes back
to the best point as of the last complete one. Thus x depends on the number of iterations alone, and a solve
that ran out of time can be repeated exactly with `max_iter`.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..engine.run import Run
from ..engine.stopping import meets_stop_rule, residual_norm, violation
from ..result import Result
from .best import BestPoint, set_x
from .clock import wall_time
from .supervisor import Supervisor
from .verbose import Iteration

Events = Iterator[Iteration]


def follow(supervisor: Supervisor, events: Events, best: BestPoint, stop_rule: bool) -> Result:
    """Run a method's generator until it ends the solve, or a limit is reached, and return the result.

    `best` is where the method keeps its best point. With `stop_rule`, the solve also ends after any iteration
    that meets the run's stop rule.
    """
    loop = _Loop(supervisor, events, best, stop_rule)
    return supervisor.follow(loop.advance, is_row_method=False, at_limit=loop.return_to_best)


def misfit_of(run: Run) -> float:
    """Return the misfit of the run's x: the hypotenuse of ‖f‖ and the largest distance to a set."""
    return math.hypot(residual_norm(run), violation(run))


class _Loop:
    """Advances a method's generator, and remembers how things stood after its last complete iteration."""

    def __init__(self, supervisor: Supervisor, events: Events, best: BestPoint, stop_rule: bool) -> None:
        self._supervisor = supervisor
        self._events = events
        self._best = best
        self._checks_stop_rule = stop_rule
        self._remember(misfit=None)

    def advance(self, until: int) -> bool:
        """Do one iteration, however many `until` allows, and return True if the stop rule is met."""
        run = self._supervisor.run
        iteration = _next_iteration(self._events)
        run.iteration += 1
        self._remember(iteration.misfit)
        self._supervisor.last_iteration = iteration
        return self._checks_stop_rule and _check_stop_rule(run)

    def return_to_best(self) -> None:
        """Move the run to the x of the last complete iteration, or to the best point until then."""
        run = self._supervisor.run
        set_x(run, self._last_x)
        if self._best_misfit == math.inf:  # no point had been offered
            return
        last_misfit = misfit_of(run) if self._last_misfit is None else self._last_misfit
        if not last_misfit < self._best_misfit:
            set_x(run, self._best_x)

    def _remember(self, misfit: float | None) -> None:
        """Note the run's x, with its misfit if that is known, and the best point."""
        self._last_x = self._supervisor.run.x.copy()
        self._last_misfit = misfit
        self._best_x = self._best.x
        self._best_misfit = self._best.misfit


def _check_stop_rule(run: Run) -> bool:
    """Return True if x meets the stop rule, and keep the time of finding out apart from the method's."""
    began_at = wall_time()
    is_met = bool(meets_stop_rule(run))
    is_reused = len(run.fun_values) > 0 and not is_met  # f as a whole vector is kept for the next iteration
    if not is_reused:
        run.check_seconds += wall_time() - began_at
    return is_met


def _next_iteration(events: Events) -> Iteration:
    """Resume the generator, and pass on unchanged whatever the user's functions raise in it."""
    try:
        with np.errstate(all="ignore"):  # a point that is only tried may well overflow
            return next(events)
    except RuntimeError as error:
        # Python turns a StopIteration that passes through a generator into a RuntimeError.
        original = error.__cause__
        if not (isinstance(original, StopIteration) and "generator raised" in str(error)):
            raise
    raise original  # outside the handler, so that the RuntimeError is not chained to it
