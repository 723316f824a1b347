"""Puts into words why compiled code halted."""

from ..errors import InputError
from .state import Fault, Run

_NOT_FINITE = {
    Fault.RESIDUAL_NOT_FINITE: "the residual of row {culprit} is NaN or infinite",
    Fault.GRADIENT_NOT_FINITE: "the gradient of row {culprit} is NaN or infinite",
    Fault.MOVE_NOT_FINITE: "the next move is NaN, or would overflow",
    Fault.PROJECTION_NOT_FINITE: "the projection onto set {culprit} is NaN or infinite",
}
_MISTAKES = {
    Fault.WRONG_LENGTH: "{vector} has {culprit} entries, but there are n = {n} unknowns.",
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
