"""How compiled code ends a solve early, and what it tells the user."""

from enum import IntEnum

from ...errors import InputError
from ...status import Status
from ..native import inline
from .state import Run


class Fault(IntEnum):
    RESIDUAL_NOT_FINITE = 1
    GRADIENT_NOT_FINITE = 2
    MOVE_NOT_FINITE = 3
    PROJECTION_NOT_FINITE = 4
    WRONG_LENGTH = 5
    UNEQUAL_LENGTHS = 6
    NO_SUCH_COLUMN = 7
    NO_SUCH_ROW = 8
    NO_SUCH_SET = 9
    TOO_MANY_ROWS = 10


class Finished(BaseException):
    """Ends a solve. It is no `Exception`, so that it gets through an outside solver's `except Exception`."""

    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause = status, cause


class Halt(Exception):
    """Ends a solve from anywhere in compiled code. The run holds the reason."""


@inline
def require(run: Run, condition: bool, fault: Fault, culprit: int) -> None:
    if not condition:
        run.fault, run.culprit = fault.value, culprit
        raise Halt


_NOT_FINITE = {
    Fault.RESIDUAL_NOT_FINITE: "the residual of row {culprit} is NaN or infinite",
    Fault.GRADIENT_NOT_FINITE: "the gradient of row {culprit} is NaN or infinite",
    Fault.MOVE_NOT_FINITE: "the next move is NaN, or would overflow",
    Fault.PROJECTION_NOT_FINITE: "the projection onto set {culprit} is NaN or infinite",
}
_MISTAKES = {
    Fault.WRONG_LENGTH: (
        "{vector} has {culprit} entries, but there are n = {n} unknowns. "
        "A sparse one is two sequences, as in ([i], [value])."
    ),
    Fault.UNEQUAL_LENGTHS: "{vector} has {culprit} values, but another number of columns.",
    Fault.NO_SUCH_COLUMN: "{vector} has column {culprit}, out of range: columns go from 0 to {last}.",
    Fault.NO_SUCH_ROW: "A rule of the method chose row {culprit}, but there are m = {m} rows.",
    Fault.NO_SUCH_SET: "A rule of the method chose set {culprit}, but there are {sets} sets.",
    Fault.TOO_MANY_ROWS: "A rule of the method asked for {culprit} residuals at once, more than m = {m}.",
}


def divergence(run: Run) -> str:
    """What was not finite. If the halt was for a mistake in the user's code instead, this raises."""
    fault = Fault(run.fault)
    if fault in _NOT_FINITE:
        return _NOT_FINITE[fault].format(culprit=run.culprit)
    raise mistake(run) from None


def mistake(run: Run) -> InputError:
    vector = f"The gradient of row {run.gradient_row}" if run.gradient_row >= 0 else "The direction of a move"
    facts = {"culprit": run.culprit, "m": run.m, "n": run.n, "last": run.n - 1, "sets": run.sets}
    return InputError(_MISTAKES[Fault(run.fault)].format(vector=vector, **facts))
