"""Runs a method that is written in Python as a generator of events, as `Auto` and `fit` are."""

import math
from collections.abc import Iterator

import numpy as np

from ..engine.state import Run
from ..engine.stopping import meets_stop_rule, residual_norm, violation
from ..result import Result
from .best import BestPoint, place
from .supervisor import Supervisor
from .trace import Iteration

Events = Iterator[Iteration]  # long work between two of them calls `check_time`, which may end the solve


def follow(supervisor: Supervisor, events: Events, best: BestPoint, stop_rule: bool) -> Result:
    """Until the events end by raising `Finished`, or a limit is reached, or the stop rule is met.

    What an unfinished iteration has found is dropped. So x depends on the number of iterations alone, and a
    solve that ran out of time can be replayed with `max_iter`.
    """
    run = supervisor.run
    last = run.x.copy(), Iteration(""), best.x, best.misfit

    def advance(until: int) -> bool:
        nonlocal last
        event = _next(events)
        run.iteration, last = run.iteration + 1, (run.x.copy(), event, best.x, best.misfit)
        supervisor.step = event
        return stop_rule and bool(meets_stop_rule(run))

    def return_to_best() -> None:
        x, event, best_x, least = last
        place(run, x)
        if least < math.inf and not (misfit_of(run) if event.misfit is None else event.misfit) < least:
            place(run, best_x)

    return supervisor.follow(advance, watch_for_stall=False, at_limit=return_to_best)


def misfit_of(run: Run) -> float:
    return math.hypot(residual_norm(run), violation(run))


def _next(events: Events) -> Iteration:
    try:
        with np.errstate(all="ignore"):  # a point that is only tried may well overflow
            return next(events)
    except RuntimeError as error:
        # Python puts this in place of a StopIteration that passes through a generator, here the user's own.
        if not (isinstance(own := error.__cause__, StopIteration) and "generator raised" in str(error)):
            raise
    raise own
