"""`Status`: the ways in which a solve, or a job's trial, can end, and the default limits that end it.

These stand outside `solver`, so that code which only reads results can use them without importing numba.
"""

from enum import StrEnum

# A job writes these into the stop rules that lack them, so they enter the ids of stored trials.
DEFAULT_TOL = 1e-8  # if no tolerance is given
DEFAULT_MAX_ITER = 500_000  # if no limit is given. `solve` allows a large system more


class Status(StrEnum):
    """How a solve ended.

    Each member is a string, and equals its name in lower case.

    Attributes
    ----------
    CONVERGED
        x meets the stop rule.
    MAX_ITER
        The limit on the iterations came first.
    TIME_LIMIT
        The limit on the time came first.
    STALLED
        The method can get no further.
    DIVERGED
        A residual, a gradient or a move was NaN or overflowed.
    STOPPED
        The callback returned a true value. This never happens in a job.
    ERROR
        A trial raised an exception. This happens only in a job, as `solve` lets the exception through.
    UNSUPPORTED
        An outside solver cannot take this problem, and the message says why.

    Examples
    --------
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
