"""How a solve, or a trial, can end."""

from enum import StrEnum


class Status(StrEnum):
    """Each member equals its name in lower case: `result.status == "converged"`."""

    CONVERGED = "converged"
    MAX_ITER = "max_iter"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    DIVERGED = "diverged"
    STOPPED = "stopped"  # by a callback, so never in a job
    ERROR = "error"  # only in a job: `solve` lets the exception through
