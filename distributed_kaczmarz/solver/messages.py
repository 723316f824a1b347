"""Puts into words how a solve ended."""

import numpy as np

from ..errors import InputError
from ..status import Status
from .state import Fault, Run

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
_OUTCOMES = {
    Status.CONVERGED: "Converged {where}.",
    Status.MAX_ITER: "Reached max_iter {where}. Raise it if the error is still falling; if not, {doubt}.",
    Status.TIME_LIMIT: "Reached the time limit {where}.",
    Status.STOPPED: "Stopped by the callback {where}.",
    Status.STALLED: "Stalled {where}: {stall}.",
    Status.DIVERGED: "Diverged {where}: {cause}. Try a shorter step, another start, or a kept Box.",
}
SOLUTION_OUTSIDE = "x is near the given solution, but that does not meet the constraints"
_AT_A_ROOT = "x is a root to within rounding. The stop rule asks for more, or for another root"
_AWAY_FROM_ROOTS = (
    "no equation can move x, as gradients vanish, steps are below rounding, or a kept box is in the way. "
    "Try another start, or a looser tolerance"
)


def outcome(status: Status, run: Run, cause: str, rse: float | None, distance: float) -> str:
    """`run.sampled` must hold f(x)."""
    largest = float(np.abs(run.sampled).max(initial=0.0))
    facts = [f"RSE {rse:.3g}"] if run.rse >= 0 else []
    facts.append(f"largest residual {largest:.3g}")
    facts += [f"largest distance to a set {distance:.3g}"] if run.sets else []
    return _OUTCOMES[status].format(
        where=f"after {run.iteration:,} iteration{'s' * (run.iteration != 1)} ({', '.join(facts)})",
        doubt="the sets may hold no root, or may not meet" if run.sets else "there may be no root nearby",
        stall=cause or (_AT_A_ROOT if largest <= 1e-12 else _AWAY_FROM_ROOTS),
        cause=cause,
    )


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
