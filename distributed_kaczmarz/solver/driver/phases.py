"""Runs a method that is written in Python as a generator of events, as `Auto` and `fit` are."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..engine.stopping import meets_stop_rule
from ..result import Result
from .supervisor import Supervisor


class Iteration(NamedTuple):
    """An iteration has ended, and the run is at its x."""

    phase: str
    damping: float | None = None


Events = Iterator[Iteration | None]  # None is a pause, in which the limits and Ctrl-C are seen


def follow(supervisor: Supervisor, events: Events, at_limit: Callable[[], None], stop_rule: bool) -> Result:
    """Until the events end by raising `Finished`, or a limit is reached, or the stop rule is met."""
    run = supervisor.run

    def advance(until: int) -> bool:
        with np.errstate(all="ignore"):  # a point that is only tried may well overflow
            if next(events) is None:
                return False
        run.iteration += 1
        return stop_rule and bool(meets_stop_rule(run))

    return supervisor.follow(advance, watch_for_stall=False, at_limit=at_limit)
