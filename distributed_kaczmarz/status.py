"""How a solve, or a trial, can end."""

from enum import StrEnum


class Status(StrEnum):
    """How a solve ended. Each member equals its name in lower case.

    converged: x meets the stop rule.
    max_iter, time_limit: that limit came first.
    stalled: the method can get no further.
    diverged: a residual, a gradient or a move was NaN or overflowed.
    stopped: the callback returned something true, so never in a job.
    error: a trial raised an exception. Only in a job, as `solve` lets it through.
    unsupported: an outside solver cannot take this problem, and the message says why.

    >>> dk.solve(dk.System.linear([[2]], [6]), [0]).status == "converged"
    True
    """

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    STOPPED = "stopped"
    ERROR = "error"
    UNSUPPORTED = "unsupported"
